"""Boxes, and who stands in front of whom."""

from torchtrack.geometry.boxes import BoxOverlap, Occlusion, decode_boxes, encode_boxes, pairwise_iou

__all__ = ["BoxOverlap", "Occlusion", "decode_boxes", "encode_boxes", "pairwise_iou"]

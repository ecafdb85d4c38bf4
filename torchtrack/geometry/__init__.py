"""Boxes, and who stands in front of whom."""

from torchtrack.geometry.boxes import BoxOverlap, Occlusion, pairwise_iou

__all__ = ["BoxOverlap", "Occlusion", "pairwise_iou"]

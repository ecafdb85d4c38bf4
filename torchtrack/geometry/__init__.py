"""Boxes, cameras, and people standing on a floor."""

from torchtrack.geometry.body import BodyLocus
from torchtrack.geometry.boxes import BoxOverlap, Occlusion, pairwise_iou
from torchtrack.geometry.camera import BackProjection, Camera, Projection, make_camera, stack_cameras
from torchtrack.geometry.standing import BoxFooting

__all__ = [
    "BackProjection",
    "BodyLocus",
    "BoxFooting",
    "BoxOverlap",
    "Camera",
    "Occlusion",
    "Projection",
    "make_camera",
    "pairwise_iou",
    "stack_cameras",
]

"""What the pixels say: how people look, what moves, and how the camera moved."""

from torchtrack.features.camera_motion import CameraMotion, make_thumbnails
from torchtrack.features.colour import ColourDescriptor
from torchtrack.features.level_lines import MovementFeatures
from torchtrack.features.line_histograms import LineHistograms
from torchtrack.features.motion_edges import MotionEdges, SusanEdges
from torchtrack.features.motion_patterns import MotionPatterns, PatternFlow
from torchtrack.features.space_time import SpaceTimeGradients

__all__ = [
    "CameraMotion",
    "ColourDescriptor",
    "LineHistograms",
    "MotionEdges",
    "MotionPatterns",
    "MovementFeatures",
    "PatternFlow",
    "SpaceTimeGradients",
    "SusanEdges",
    "make_thumbnails",
]

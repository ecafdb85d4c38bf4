"""Files in and out."""

from torchtrack.io.calibration import read_camera
from torchtrack.io.detectors import load_detector
from torchtrack.io.mot import BoxRows, read_detections, read_tracks
from torchtrack.io.sources import Frame, Source, open_source

__all__ = [
    "BoxRows",
    "Frame",
    "Source",
    "load_detector",
    "open_source",
    "read_camera",
    "read_detections",
    "read_tracks",
]

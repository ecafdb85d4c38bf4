"""Networks that find people, behind one interface and one meaning of a score."""

from torchtrack.detectors.base import Detections, Detector
from torchtrack.detectors.cascade import CascadeDetector
from torchtrack.detectors.embedders import NetworkEmbedder
from torchtrack.detectors.field import FieldDetector
from torchtrack.detectors.huggingface import HuggingFaceDetector
from torchtrack.detectors.torchvision import TorchvisionDetector

__all__ = [
    "CascadeDetector",
    "Detections",
    "Detector",
    "FieldDetector",
    "HuggingFaceDetector",
    "NetworkEmbedder",
    "TorchvisionDetector",
]

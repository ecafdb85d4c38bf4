"""The field detector: a network that predicts the Gaussian detection field, and at each cell a box."""

from torchtrack.detectors.field.detector import FieldDetector

__all__ = ["FieldDetector"]

"""The boosted cascade of Negri and Garayalde (2017), on the movement feature space."""

from torchtrack.detectors.cascade.detector import CascadeDetector

__all__ = ["CascadeDetector"]

"""HOTA, CLEAR and identity metrics."""

from torchtrack.metrics.boxes import evaluate_boxes
from torchtrack.metrics.files import evaluate
from torchtrack.metrics.ground import evaluate_ground
from torchtrack.metrics.scores import Tally

__all__ = ["Tally", "evaluate", "evaluate_boxes", "evaluate_ground"]

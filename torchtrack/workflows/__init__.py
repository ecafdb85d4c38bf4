"""Jobs that run the pipeline and then fit."""

from torchtrack.workflows.adaptation import adapt
from torchtrack.workflows.calibration import calibrate
from torchtrack.workflows.tracker_training import train_tracker

__all__ = ["adapt", "calibrate", "train_tracker"]

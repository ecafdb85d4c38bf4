"""Train detectors and fit models, under Lightning."""

from torchtrack.training.cascade.train import train_cascade
from torchtrack.training.crowd import train_crowd
from torchtrack.training.detection.train import train_detector

__all__ = ["train_cascade", "train_crowd", "train_detector"]

"""Train detectors and fit models, under Lightning."""

from torchtrack.training.cascade.train import train_cascade
from torchtrack.training.crowd import train_crowd
from torchtrack.training.detection.train import train_detector
from torchtrack.training.estimates import Estimates
from torchtrack.training.likelihood import estimate

__all__ = ["Estimates", "estimate", "train_cascade", "train_crowd", "train_detector"]

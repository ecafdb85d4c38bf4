"""Train detectors and fit models, under Lightning."""

from torchtrack.training.detection.train import train_detector

__all__ = ["train_detector"]

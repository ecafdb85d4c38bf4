"""What a detector offers so that `torchtrack train detector` can train it."""

from abc import abstractmethod
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from torchtrack.detectors.base import Detector, ScoreScale
from torchtrack.errors import InputError


class Targets(NamedTuple):
    boxes: Tensor  # (B, D, 4) xyxy
    people: Tensor  # (B, D) marks the people
    ignored: Tensor  # (B, D) marks regions that are neither people nor background; any other box is padding


class TrainableDetector(Detector):
    """A detector that also takes images of floats in [0, 1], and whose scores are calibrated after training.

    Args:
        input_size: An image whose shorter side is longer is shrunk to this.
        scale: The calibration to start with.
    """

    score_scale: Tensor

    def __init__(self, input_size: int, scale: ScoreScale, min_score: float, max_overlap: float) -> None:
        super().__init__(min_score, max_overlap)
        if input_size < 32:
            raise InputError(f"input_size must be 32 or more, not {input_size}")
        self.input_size = input_size
        self.register_buffer("score_scale", torch.tensor(scale))

    @abstractmethod
    def losses(self, images: Tensor, targets: Targets) -> dict[str, Tensor]:
        """Return the parts of the loss, for images in [0, 1] that need no shrinking."""

    @abstractmethod
    def arguments(self) -> dict[str, Any]:
        """Return the arguments that make this network again, without its weights."""

    @abstractmethod
    def accelerate(self, mixed_precision: bool = True) -> None:
        """Make it faster, in place, for inference alone."""

    def _shrunk(self, images: Tensor, factor: float = 1.0) -> Tensor:
        """Return floats in [0, 1] at the network's size, times a `factor`."""
        pixels = images if images.is_floating_point() else images.to(self.score_scale.dtype) / 255
        height, width = images.size(2), images.size(3)
        factor *= min(1.0, self.input_size / min(height, width))
        if factor == 1.0:
            return pixels
        size = [max(1, int(height * factor + 0.5)), max(1, int(width * factor + 0.5))]
        return F.interpolate(pixels, size, mode="bilinear", antialias=True)

    def _calibrated(self, logits: Tensor) -> Tensor:
        return torch.sigmoid(self.score_scale[0] * logits + self.score_scale[1])

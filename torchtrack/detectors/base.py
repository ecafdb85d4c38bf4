"""What every detector offers."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence
from torchvision.ops import nms

from torchtrack.tensors import exportable


@exportable
class Detections(NamedTuple):
    """The boxes that a detector found in a batch of images, padded to one length."""

    boxes: Tensor  # (B, D, 4) xyxy
    scores: Tensor  # (B, D), the chance that a box is a person; 0 is padding

    @classmethod
    def pad(cls, boxes: list[Tensor], scores: list[Tensor]) -> "Detections":
        """Join the results of single images."""
        return cls(pad_sequence(boxes, batch_first=True), pad_sequence(scores, batch_first=True))


class ScoreScale(NamedTuple):
    """Platt scaling (Platt 1999): from a network's own scores to the chance that a box is a person."""

    slope: float
    offset: float

    def apply(self, scores: Tensor) -> Tensor:
        return torch.sigmoid(self.slope * scores.logit(1e-7) + self.offset) * (scores > 0)


# Each was fitted to whether a box overlaps the truth by half; docs/detectors.md says on what.
SET_PREDICTION = ScoreScale(1.05, -2.9)  # DETR and its kind, with a softmax: 0.94 means even odds
TWO_STAGE = ScoreScale(0.86, -1.6)  # Faster R-CNN and its kind: 0.87 does
# Derived, not fitted: a focal loss with alpha 0.25 and gamma 2 is least at a score of 0.4 where the odds are even,
# and its log-odds there move 0.37 times as fast as the true ones.
FOCAL = ScoreScale(2.7, 1.1)
UNSCALED = ScoreScale(1.0, 0.0)


class Detector(nn.Module, ABC):
    """Find people in a batch of RGB images (B, 3, H, W), uint8.

    Args:
        min_score: Boxes with a lower score are cut.
        max_overlap: A box whose IoU with a stronger one is higher is suppressed.
    """

    def __init__(self, min_score: float = 0.05, max_overlap: float = 0.6) -> None:
        super().__init__()
        self.min_score = min_score
        self.max_overlap = max_overlap

    @abstractmethod
    def candidates(self, images: Tensor) -> Detections:
        """Return the boxes from before suppression and the cut."""

    def forward(self, images: Tensor) -> Detections:
        """Return one box for each person, strongest first."""
        kept_boxes, kept_scores = [], []
        for boxes, scores in zip(*self.candidates(images)):
            usable = (scores >= self.min_score) & (scores > 0) & boxes.isfinite().all(1)
            kept = nms(boxes[usable].float(), scores[usable].float(), self.max_overlap)
            kept_boxes.append(boxes[usable][kept])
            kept_scores.append(scores[usable][kept])
        return Detections.pad(kept_boxes, kept_scores)

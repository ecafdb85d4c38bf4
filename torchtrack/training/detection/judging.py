"""Run a detector on labelled images, and turn its scores into chances."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.special import expit, logit
from torch import Tensor
from torch.utils.data import Dataset

from torchtrack.detectors import Detector
from torchtrack.io.images import read_image
from torchtrack.io.labels import LabelledImage
from torchtrack.metrics.detection import Floats, Verdicts, judge_detections

_LEAST_EXAMPLES = 30  # of right and of false detections, for a calibration


class Judged(NamedTuple):
    boxes: Floats
    scores: Floats
    verdicts: Verdicts


class WholeImages(Dataset[tuple[int, Tensor]]):
    def __init__(self, images: Sequence[LabelledImage]) -> None:
        self.images = images

    def __getitem__(self, index: int) -> tuple[int, Tensor]:
        return index, torch.from_numpy(read_image(self.images[index].path)).permute(2, 0, 1)


def judge(detector: Detector, pixels: Tensor, image: LabelledImage) -> Judged:
    boxes, scores = (part[0].double().numpy(force=True) for part in detector(pixels.unsqueeze(0)))
    boxes, scores = boxes[scores > 0], scores[scores > 0]
    return Judged(boxes, scores, judge_detections(boxes, scores, image.people, image.ignored))


def fit_calibration(verdicts: Verdicts) -> tuple[float, float]:
    """Return the slope and offset that turn the scores' log-odds into those of being right (Platt 1999)."""
    counted = verdicts.outcomes[0] >= 0
    odds, right = logit(verdicts.scores[counted].clip(1e-7, 1 - 1e-7)), verdicts.outcomes[0, counted] == 1
    if min(right.sum(), (~right).sum()) < _LEAST_EXAMPLES:
        return 1.0, 0.0

    def surprise(line: Floats) -> float:
        chances = line[0] * odds + line[1]
        return float(np.logaddexp(0, np.where(right, -chances, chances)).sum() + 5 * np.square(line - [1, 0]).sum())

    # Never steeper: validation is easier than use, and the tracker needs the weak boxes that a steep line would lose.
    slope, offset = minimize(surprise, [1.0, 0.0], bounds=[(0.3, 1), (-5, 5)]).x
    return float(slope), float(offset)


def recalibrated(scores: Floats, slope: float, offset: float) -> Floats:
    return expit(slope * logit(scores.clip(1e-7, 1 - 1e-7)) + offset)

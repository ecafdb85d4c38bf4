"""Fit the interesting places and the validation classifiers of Klinger et al. (2014)."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchtrack.errors import InputError
from torchtrack.geometry.boxes import pairwise_iou
from torchtrack.io import BoxRows
from torchtrack.metrics.frames import best_pairs, can_match
from torchtrack.models import RandomForest
from torchtrack.trackers.bayes.priors import FORESTS, ScenePriors, as_windows

_TREES, _DEPTH = 24, 6
_SMALLEST_SPLIT = 0.04  # of the samples: a detection repeats in frame after frame, and a few are no evidence
_MOST_SAMPLES = 100_000


class Examples(NamedTuple):
    windows: Tensor  # (N, 4) feet and sides, as shares of the image
    scores: Tensor  # (N,)
    true: Tensor  # (N,) bool


def judge(boxes: Tensor, scores: Tensor, size: tuple[int, int], truth: BoxRows, frame: int) -> Examples:
    """A detection is true if it overlaps a person by half, whom no better one has. Those on others are left out."""
    rows = truth.at(frame)
    overlap = pairwise_iou(boxes, torch.from_numpy(truth.boxes[rows])).numpy()
    found, people = best_pairs(overlap * can_match(overlap))
    true, counted = torch.zeros(len(boxes), dtype=torch.bool), torch.ones(len(boxes), dtype=torch.bool)
    true[found], counted[found] = True, torch.from_numpy(truth.scores[rows][people] != 0)
    windows = as_windows(boxes[None].float(), torch.tensor([size], dtype=torch.float32))[0]
    return Examples(windows[counted], scores.float()[counted], true[counted])


def grow_priors(examples: Examples) -> ScenePriors:
    """Grow the three forests. Only that of the scores learns how common true detections are, which counts once."""
    windows, scores, true = (part[:: 1 + len(part) // _MOST_SAMPLES] for part in examples)
    if not true.any():
        raise InputError("no detection overlaps a person of the truth by half, so there is nothing to learn")
    share = true.float().mean()
    balanced = torch.where(true, 1 - share, share).clamp_min(0.05)
    lessons = [(windows[:, :2], balanced), (windows, balanced), (scores.unsqueeze(1), None)]
    least = max(2, round(_SMALLEST_SPLIT * len(true)))
    priors = ScenePriors()
    for name, (samples, weights) in zip(FORESTS, lessons):
        forest = RandomForest.fit(samples, true, weights, trees=_TREES, depth=_DEPTH, min_samples=least)
        priors.set_submodule(name, forest)
    fitted = ScenePriors(**priors.arguments())
    fitted.load_state_dict(priors.state_dict())
    return fitted


@torch.no_grad()
def score_priors(priors: ScenePriors, examples: Examples) -> dict[str, float]:
    """Return in percent how well equation 6 tells the true detections from the false."""
    passed = priors.log_odds(examples.windows, examples.scores) > 0
    hits = 100 * float((passed & examples.true).sum())
    return {"Recall": hits / max(int(examples.true.sum()), 1), "Precision": hits / max(int(passed.sum()), 1)}

"""How well a detector finds people: COCO's average precision, and the miss rate of Dollár et al. (2012)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from torchtrack.geometry.boxes import box_areas, pairwise_iou, shared_areas, to_planes

Floats = NDArray[np.float64]

_OVERLAPS = np.linspace(0.5, 0.95, 10)
_RECALLS = np.linspace(0, 1, 101)
_FALSE_RATES = np.logspace(-2, 0, 9)  # false positives an image


class Verdicts(NamedTuple):
    """Each detection's verdict at each of COCO's ten overlaps, from 0.5 up."""

    scores: Floats  # (D,) strongest first
    outcomes: NDArray[np.int8]  # (10, D): 1 right, 0 false, -1 in an ignored region
    people: int
    images: int = 1

    @classmethod
    def join(cls, parts: Sequence["Verdicts"]) -> "Verdicts":
        scores = np.concatenate([part.scores for part in parts])
        order = np.argsort(-scores, kind="stable")
        outcomes = np.hstack([part.outcomes for part in parts])[:, order]
        return cls(scores[order], outcomes, sum(part.people for part in parts), sum(part.images for part in parts))

    def average_precision(self) -> Floats:
        """Return that of each overlap."""
        precisions = []
        for outcomes in self.outcomes:
            right = np.cumsum(outcomes[outcomes >= 0])
            best_from_here = np.maximum.accumulate((right / np.arange(1, len(right) + 1))[::-1])[::-1]
            reached = np.searchsorted(right / max(self.people, 1), _RECALLS)
            precisions.append(np.append(best_from_here, 0)[reached].mean())
        return np.array(precisions)

    def recall_at(self, false_rates: Floats | float) -> Floats:
        """Return the recall at an overlap of 0.5, where there are so many false positives an image."""
        right, false = np.cumsum(self.outcomes[0] == 1), np.cumsum(self.outcomes[0] == 0)
        return np.append(0, right)[np.searchsorted(false / self.images, false_rates, "right")] / max(self.people, 1)

    def figures(self) -> dict[str, float]:
        """Return AP, AP50, the log-average miss rate, and recall and precision at a score of 0.5. All are shares."""
        precisions, confident = self.average_precision(), self.outcomes[0, self.scores >= 0.5]
        return {
            "AP": float(precisions.mean()),
            "AP50": float(precisions[0]),
            "miss_rate": float(np.exp(np.log((1 - self.recall_at(_FALSE_RATES)).clip(1e-10)).mean())),
            "recall": float((confident == 1).sum() / max(self.people, 1)),
            "precision": float((confident == 1).sum() / max((confident >= 0).sum(), 1)),
        }


def judge_detections(boxes: Floats, scores: Floats, people: Floats, ignored: Floats, limit: int = 100) -> Verdicts:
    """Give one image's detections, strongest first, each the free person whom it overlaps most.

    All boxes are xyxy. A detection without a person does not count if it lies in an `ignored` region. As in COCO, only
    the strongest `limit` count, but never fewer than twice the people.
    """
    order = np.argsort(-scores, kind="stable")[: max(limit, 2 * len(people))]
    found, true, regions = (
        torch.tensor(one, dtype=torch.float64).view(-1, 4) for one in (boxes[order], people, ignored)
    )
    shared = shared_areas(to_planes(regions), to_planes(found))
    inside = (shared / box_areas(to_planes(found)).clamp_min(1e-12)).numpy().max(0, initial=0)
    outcomes = -(inside >= _OVERLAPS[:, None]).astype(np.int8)
    free, overlaps = np.ones((len(_OVERLAPS), len(people))), pairwise_iou(found, true).numpy()
    for index in np.flatnonzero(overlaps.max(1, initial=0) >= _OVERLAPS[0]):
        offered = free * overlaps[index]
        best = len(people) - 1 - offered[:, ::-1].argmax(1)  # of equals COCO takes the last
        taken = offered.max(1) >= _OVERLAPS
        outcomes[taken, index], free[taken, best[taken]] = 1, 0
    return Verdicts(np.asarray(scores[order], dtype=np.float64), outcomes, len(people))

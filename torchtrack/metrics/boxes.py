"""Compare boxes with the truth under MOTChallenge's rules."""

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from torchtrack.geometry import pairwise_iou
from torchtrack.io.mot import DISTRACTORS, PEDESTRIAN, BoxRows
from torchtrack.metrics.frames import Comparison, best_pairs, can_match
from torchtrack.metrics.scores import Tally

MOT20_DISTRACTORS = (*DISTRACTORS, 6)


def evaluate_boxes(truth: BoxRows, tracks: BoxRows, distractors: tuple[int, ...] = DISTRACTORS) -> Tally:
    """Count how well `tracks` follow `truth`, by overlap.

    Tracks that match a class among the `distractors` are set aside. Of the truth, only pedestrians whose flag is
    not 0 count, so a track on any other row is false.
    """
    comparisons = []
    for frame in np.union1d(truth.frames, tracks.frames):
        true, found = truth.at(frame), tracks.at(frame)
        overlap = pairwise_iou(torch.from_numpy(truth.boxes[true]), torch.from_numpy(tracks.boxes[found])).numpy()
        rows, columns = best_pairs(overlap * can_match(overlap))
        kept = np.ones(overlap.shape[1], dtype=bool)
        kept[columns] = ~np.isin(truth.classes[true][rows], distractors)
        scored = (truth.scores[true] != 0) & (truth.classes[true] == PEDESTRIAN)
        placement = _placement(truth.boxes[true][scored], tracks.boxes[found][kept])
        people, ids = truth.ids[true][scored], tracks.ids[found][kept]
        comparisons.append(Comparison(people, ids, overlap[scored][:, kept], placement))
    return Tally.count(comparisons)


def _placement(true: NDArray[np.float64], found: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the terms of the position-based measure, PBM (Klinger et al. 2014, equation 7), for all pairs of boxes.

    Each is 1, less the L1 distance between the centres over half the sum of both widths and heights.
    """
    centres = [(boxes[:, :2] + boxes[:, 2:]) / 2 for boxes in (true, found)]
    sides = [(boxes[:, 2:] - boxes[:, :2]).sum(1) for boxes in (true, found)]
    return 1 - cdist(*centres, "cityblock") / (np.add.outer(*sides) / 2).clip(min=1e-12)

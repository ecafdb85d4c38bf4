"""Compare boxes with the truth under MOTChallenge's rules."""

import numpy as np
import torch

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
        comparisons.append(Comparison(truth.ids[true][scored], tracks.ids[found][kept], overlap[scored][:, kept]))
    return Tally.count(comparisons)

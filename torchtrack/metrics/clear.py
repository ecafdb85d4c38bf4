"""The CLEAR MOT counts (Bernardin and Stiefelhagen 2008), with MOTChallenge's conventions."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from torchtrack.metrics.frames import Comparison, Indices, best_pairs, can_match

_NOBODY = -1
_KEEP_BONUS = 1000  # outweighs any similarity, so that a match that still holds is kept


def count_clear(frames: Sequence[Comparison], person_lengths: Indices) -> NDArray[np.float64]:
    """Return counts that add up across sequences.

    Returns:
        (8,): matches, their summed similarity and placement, identity switches, fragmentations, and how many people
        are mostly tracked, partly tracked and mostly lost. The placement is NaN for what are not boxes.
    """
    latest_track = np.full(len(person_lengths), _NOBODY)
    current_track = latest_track.copy()
    matched, stretches = np.zeros((2, len(person_lengths)))
    closeness, switches = 0.0, 0
    placed = np.nan if any(frame.placement is None for frame in frames) else 0.0
    for people, tracks, similarity, placement in frames:
        if not similarity.size:  # by convention a frame that is empty on one side interrupts nothing
            continue
        kept = current_track[people, None] == tracks
        rows, columns = best_pairs((_KEEP_BONUS * kept + similarity) * can_match(similarity))
        found, by = people[rows], tracks[columns]
        closeness += similarity[rows, columns].sum()
        placed += 0.0 if placement is None else placement[rows, columns].sum()
        switches += ((latest_track[found] != _NOBODY) & (latest_track[found] != by)).sum()
        matched[found] += 1
        stretches[found] += current_track[found] == _NOBODY
        current_track.fill(_NOBODY)
        current_track[found] = latest_track[found] = by
    share = matched / person_lengths
    coverage = (share > 0.8).sum(), ((share >= 0.2) & (share <= 0.8)).sum(), (share < 0.2).sum()
    return np.array([matched.sum(), closeness, placed, switches, (stretches - 1).clip(min=0).sum(), *coverage])

"""What every metric works on: for each frame, who is there, who was reported, and how alike each pair is."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

EPSILON = float(np.finfo(np.float64).eps)

Indices = NDArray[np.int64]


class Comparison(NamedTuple):
    """One frame of truth beside one frame of tracks."""

    truth_ids: Indices  # (G,)
    track_ids: Indices  # (N,)
    similarity: NDArray[np.float64]  # (G, N) in [0, 1]; a pair can match from 0.5
    placement: NDArray[np.float64] | None = None  # (G, N) of boxes: each pair's term of the position-based measure


def renumber(frames: Sequence[Comparison]) -> tuple[list[Comparison], Indices, Indices]:
    """Number the ids on both sides from 0. Also return how many frames each true and each reported id is in."""
    nobody = np.zeros(0, dtype=np.int64)
    people, person_lengths = np.unique(np.concatenate([nobody, *(f.truth_ids for f in frames)]), return_counts=True)
    tracks, track_lengths = np.unique(np.concatenate([nobody, *(f.track_ids for f in frames)]), return_counts=True)
    renumbered = [
        f._replace(truth_ids=people.searchsorted(f.truth_ids), track_ids=tracks.searchsorted(f.track_ids))
        for f in frames
    ]
    return renumbered, person_lengths, track_lengths


def can_match(similarity: NDArray[np.float64]) -> NDArray[np.bool_]:
    return similarity >= 0.5 - EPSILON


def best_pairs(gain: NDArray[np.float64]) -> tuple[Indices, Indices]:
    """Return the rows and columns of the one-to-one pairs with the largest total, without those that gain nothing."""
    rows, columns = linear_sum_assignment(-gain)
    gains = gain[rows, columns] > EPSILON
    return rows[gains], columns[gains]

"""Higher Order Tracking Accuracy (Luiten et al. 2021)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from torchtrack.metrics.frames import EPSILON, Comparison, Indices, best_pairs

THRESHOLDS = np.arange(0.05, 0.99, 0.05)


def count_hota(frames: Sequence[Comparison], person_lengths: Indices, track_lengths: Indices) -> NDArray[np.float64]:
    """Return sums over the matches at each threshold, which add up across sequences.

    Returns:
        (5, thresholds): the number of matches, then the sums of their similarity and of their association accuracy,
        recall and precision.
    """
    both_lengths = person_lengths[:, None] + track_lengths
    shared = np.zeros(both_lengths.shape)
    for people, tracks, similarity, _ in frames:
        rivals = similarity.sum(0) + similarity.sum(1, keepdims=True) - similarity
        shared[np.ix_(people, tracks)] += similarity / np.maximum(rivals, EPSILON)
    alignment = shared / (both_lengths - shared)

    matches = [np.zeros((3, 0))]
    for people, tracks, similarity, _ in frames:
        rows, columns = best_pairs(alignment[np.ix_(people, tracks)] * similarity)
        matches.append(np.stack([people[rows], tracks[columns], similarity[rows, columns]]))
    matched_people, matched_tracks, closeness = np.hstack(matches)
    pairs = (matched_people * len(track_lengths) + matched_tracks).astype(np.int64)

    sums = np.zeros((5, len(THRESHOLDS)))
    for column, threshold in zip(sums.T, THRESHOLDS):
        close = closeness >= threshold - EPSILON
        pair, together = np.unique(pairs[close], return_counts=True)
        person, track = np.divmod(pair, max(len(track_lengths), 1))
        wholes = (both_lengths[person, track] - together, person_lengths[person], track_lengths[track])
        column[:] = [close.sum(), closeness[close].sum(), *((together**2 / whole).sum() for whole in wholes)]
    return sums

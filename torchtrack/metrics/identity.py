"""The identity measures (Ristani et al. 2016)."""

from collections.abc import Sequence

import numpy as np

from torchtrack.metrics.frames import Comparison, best_pairs, can_match


def count_identity_matches(frames: Sequence[Comparison], people: int, tracks: int) -> int:
    """Return how many rows match when each person is paired with one track for the whole sequence."""
    together = np.zeros((people, tracks))
    for frame in frames:
        together[np.ix_(frame.truth_ids, frame.track_ids)] += can_match(frame.similarity)
    return int(together[best_pairs(together)].sum())

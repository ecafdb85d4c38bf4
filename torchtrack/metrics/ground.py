"""Compare places on the floor with the truth."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from torchtrack.errors import InputError
from torchtrack.io.ground import GroundRows
from torchtrack.metrics.frames import Comparison
from torchtrack.metrics.scores import Tally


def evaluate_ground(truth: GroundRows, tracks: GroundRows, radius: float = 1.0) -> Tally:
    """Count how well `tracks` follow `truth`, in the frames that the truth lists. A match lies within `radius` metres.

    The similarity falls from 1 to 0 at twice the radius, as in TrackEval's 3D benchmarks.
    """
    if not 0 < radius < math.inf:
        raise InputError(f"the radius must be a positive number of metres, not {radius}")
    comparisons = []
    for frame in np.unique(truth.frames):
        true, found = truth.at(frame), tracks.at(frame)
        similarity = (1 - cdist(truth.positions[true], tracks.positions[found]) / (2 * radius)).clip(min=0)
        comparisons.append(Comparison(truth.ids[true], tracks.ids[found], similarity))
    return Tally.count(comparisons)


def ground_scores(tally: Tally, radius: float) -> dict[str, float]:
    """Return the `tally`'s scores, with MODP (Kasturi et al. 2009): the mean of 1 - distance / radius over matches."""
    scores = tally.scores()
    precision = 2 * scores["MOTP"] - 100 if scores["TP"] else 0.0
    return scores | {"MODP": precision, "Error_cm": (100 - precision) * radius}

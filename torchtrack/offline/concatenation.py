"""Join a lost target to a new one with a Kalman filter (Negri and Garayalde 2017, section 5.2)."""

import numpy as np
import torch

from torchtrack.filters import Belief, KalmanFilter
from torchtrack.offline.linking import best_chains, successions
from torchtrack.offline.sightings import Floats, Indices

_LAST_SIGHTINGS = 60  # what came before has no bearing on a filter's end
_TURN_GATE = 9.2  # 99% of a chi-squared distribution with two degrees of freedom


def concatenate(track: Indices, time: Floats, places: Floats, noise: Floats, gate: float, window: float) -> Indices:
    """Return for each sighting the number of its joined track.

    A new track continues a lost one if it begins within a Mahalanobis distance of where that one's filter expects it,
    and moves alike: the same filter, run backwards, gives its first velocity. The paper takes the nearest candidate of
    each lost target in turn; here the sum over all is the best.

    Args:
        track: (N,), with each one's sightings together and in order.
        time: (N,) seconds.
        places: (N, 2) metres.
        noise: (N, 2, 2) their covariances.
        gate: The most squared standard deviations between the two places.
        window: The most seconds between the two tracks.
    """
    _, first, index, counts = np.unique(track, return_index=True, return_inverse=True, return_counts=True)
    last = first + counts - 1
    earlier, later = successions(time[last], time[first], window)
    if not len(earlier):
        return index
    motion = KalmanFilter([0.7] * 2, [4.0] * 2, [0.1] * 2, [0.05] * 2, [0.9] * 2, coupled=True).double()
    with torch.no_grad():
        ends = _filter(motion, np.maximum(first, last - _LAST_SIGHTINGS), last, time, places, noise)
        starts = _filter(motion, np.minimum(last, first + _LAST_SIGHTINGS), first, time, places, noise)
        lost, new = Belief(*(part[earlier] for part in ends)), Belief(*(part[later] for part in starts))
        gap = torch.from_numpy(time[first[later]] - time[last[earlier]]).view(-1, 1, 1)
        lost = motion.predict(lost, gap, torch.ones_like(lost.position))
    distance, vagueness = _mahalanobis(lost.position - new.position, lost.position_cov + new.position_cov)
    turn, _ = _mahalanobis(lost.velocity + new.velocity, lost.velocity_cov + new.velocity_cov)  # backwards, it is minus
    alike = (distance < gate) & (turn < _TURN_GATE)
    cost = (distance + turn + vagueness)[alike]
    return best_chains(len(first), earlier[alike], later[alike], cost.max(initial=0) + 1 - cost)[index]


def _filter(motion: KalmanFilter, start: Indices, end: Indices, time: Floats, places: Floats, noise: Floats) -> Belief:
    """Run from each row `start` to its row `end`, forwards or backwards. Each track is a stream with one point."""
    measured, cov = (torch.from_numpy(values).unsqueeze(-1) for values in (places, noise))
    ones, everyone = torch.ones_like(measured[start]), torch.ones(len(start), 1, 1, dtype=torch.bool)
    belief = motion.restart(motion.init_state(len(start), 1), everyone, measured[start], cov[start], ones)
    row = start
    while (row != end).any():
        before, row = row, row + np.sign(end - row)
        dt, going = (
            torch.from_numpy(1.0 * one).view(-1, 1, 1) for one in (abs(time[row] - time[before]), row != before)
        )
        belief = motion.predict(belief, dt, ones)
        belief = motion.update(belief, measured[row] - belief.position, cov[row], going)
    return belief


def _mahalanobis(offsets: torch.Tensor, cov: torch.Tensor) -> tuple[Floats, Floats]:
    """Return the squared distances of `offsets` (N, 2, 1), and the log-determinants of their `cov` (N, 2, 2, 1)."""
    return (offsets * torch.linalg.solve(cov[..., 0], offsets)).sum([1, 2]).numpy(), cov[..., 0].logdet().numpy()

"""Smooth tracks and fill their gaps, in one linear solve for all of them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded

from torchtrack.offline.sightings import Floats, Indices, Sightings


@dataclass(frozen=True)
class Smoothing:
    """Settings, with a value for each axis."""

    stiffness: tuple[float, ...]  # seconds over which a path resists bending
    tension: tuple[float, ...]  # seconds over which it resists moving at all
    outlier: tuple[float, ...]  # a measurement this many units off the path counts half
    doubt: float  # how much noisier a measurement without trust is than a sure one


class Paths(NamedTuple):
    """Every step of each track, from its first sighting to its last."""

    track: Indices  # (M,)
    step: Indices  # (M,)
    values: Floats  # (M, A)
    sighted: Indices  # (N,) the row here of each sighting
    bounds: Indices  # (tracks + 1,) where each track's rows start, and the end

    def gaps(self, times: Floats) -> Floats:
        """Return for each row the seconds for which its person goes unseen around it; 0 at a sighting."""
        rows = np.arange(len(self.step))
        before = self.sighted[self.sighted.searchsorted(rows, "right") - 1]
        after = self.sighted[self.sighted.searchsorted(rows)]
        return np.where(before == after, 0.0, times[self.step[after] - 1] - times[self.step[before]])


def smooth(sightings: Sightings, times: Floats, settings: Smoothing) -> Paths:
    """Fit a smoothing spline in tension to each track (after Whittaker 1923), then again with outliers damped."""
    _, first, counts = np.unique(sightings.track, return_index=True, return_counts=True)
    start_step = sightings.step[first]
    lengths = sightings.step[first + counts - 1] - start_step + 1
    bounds = np.concatenate([[0], lengths.cumsum()])
    offsets = bounds[:-1] - start_step
    track, step = sightings.track[first].repeat(lengths), np.arange(bounds[-1]) - offsets.repeat(lengths)
    sighted = sightings.step + offsets.repeat(counts)

    values = np.zeros((len(step), sightings.values.shape[1]))
    values[sighted] = sightings.values
    if len(step) >= 3:
        moving, bending = _roughness(track, times[step])
        sureness = 1 / (1 + settings.doubt * (1 - sightings.trust))
        for path, measured, units, stiffness, tension, outlier in zip(
            values.T, sightings.values.T, sightings.units.T, settings.stiffness, settings.tension, settings.outlier
        ):
            penalty = stiffness**4 * bending + tension**2 * moving
            rough = _solve(penalty, sighted, measured, sureness)
            misfit = (measured - rough[sighted]) / (outlier * units)
            path[:] = _solve(penalty, sighted, measured, sureness / (1 + misfit**2))
    return Paths(track, step, values, sighted, bounds)


def _roughness(track: Indices, time: Floats) -> tuple[Floats, Floats]:
    """Return the quadratic forms of the squared speed and acceleration within tracks, as lower bands (3, M)."""

    def derivative(within: Floats, spans: Floats) -> sparse.dia_array:
        rate = within / np.maximum(np.abs(spans), 1e-3)
        return sparse.diags_array([-rate, rate], offsets=[0, 1], shape=(len(rate), len(rate) + 1))

    def bands(operator: sparse.dia_array) -> Floats:
        form = operator.T @ operator
        return np.stack([np.pad(form.diagonal(-offset), (0, offset)) for offset in range(3)])

    speed = derivative(1.0 * (track[1:] == track[:-1]), np.diff(time))
    acceleration = derivative(1.0 * (track[2:] == track[:-2]), (time[2:] - time[:-2]) / 2) @ speed
    return bands(speed), bands(acceleration)


def _solve(penalty: Floats, sighted: Indices, measured: Floats, weights: Floats) -> Floats:
    system, target = penalty.copy(), np.zeros(penalty.shape[1])
    weights = np.maximum(weights, 1e-4)  # a track of outliers alone must still be held in place
    system[0, sighted] += weights
    target[sighted] = weights * measured
    return solveh_banded(system, target, lower=True)

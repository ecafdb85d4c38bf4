"""Join tracklets across gaps, judging each gap from both sides."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, min_weight_full_bipartite_matching

from torchtrack.offline.sightings import Floats, Indices, Recording, Sightings, sum_by
from torchtrack.offline.smoothing import Paths

_VELOCITY_WINDOW = 0.7  # seconds


@dataclass(frozen=True)
class Linking:
    """Settings. Those with a value for each axis are in the sightings' units."""

    longest_gap: float  # seconds
    place_noise: tuple[float, ...]  # how far a tracklet's end may be off
    speed_noise: tuple[float, ...]  # how far the speed through a gap may be from that at its ends
    bias: float  # the gain of a perfect link
    online_bonus: float  # for a link that the online tracker made too
    length_weight: float
    turn_weight: float
    looks_weight: float
    looks_tolerance: float


class _Ends(NamedTuple):
    """One end of each tracklet."""

    time: Floats  # (T,)
    place: Floats  # (T, A)
    velocity: Floats  # (T, A)
    velocity_variance: Floats  # (T,)
    units: Floats  # (T, A)

    def take(self, index: Indices) -> "_Ends":
        return _Ends(*(field[index] for field in self))


def link(sightings: Sightings, paths: Paths, recording: Recording, settings: Linking) -> Indices:
    """Return for each sighting the number of its joined track. `paths` are the smoothed `sightings`."""
    tracklets, index = np.unique(sightings.track, return_inverse=True)
    starts, ends = _ends(sightings, paths, recording.times[paths.step])
    earlier, later = successions(ends.time, starts.time, settings.longest_gap)
    gain = _motion_gain(ends.take(earlier), starts.take(later), settings)

    online_track = recording.online_track[tracklets]
    gain += settings.online_bonus * (online_track[earlier] == online_track[later])
    seconds = sum_by(index, sightings.trust * step_lengths(recording.times)[sightings.step])
    gain += settings.length_weight * np.log(np.minimum(seconds[earlier], seconds[later]).clip(1e-3, 2))
    if recording.looks.size and len(gain):
        mismatch = _mismatch(recording.looks[tracklets], seconds, earlier, later)
        gain += settings.looks_weight * (settings.looks_tolerance - mismatch)
    return best_chains(len(tracklets), earlier[gain > 0], later[gain > 0], gain[gain > 0])[index]


def step_lengths(times: Floats) -> Floats:
    """Return the seconds that each step stands for."""
    return np.gradient(times).clip(1e-3, 0.5) if len(times) > 1 else np.full(len(times), 0.5)


def _ends(sightings: Sightings, paths: Paths, time: Floats) -> tuple[_Ends, _Ends]:
    first, last = paths.bounds[:-1], paths.bounds[1:] - 1
    pace = np.maximum(time[last] - time[first], 1e-3) / np.maximum(last - first, 1)
    reach = np.minimum(np.maximum(np.round(_VELOCITY_WINDOW / pace), 1).astype(np.int64), last - first)

    def at(row: Indices, inner: Indices) -> _Ends:
        span = time[inner] - time[row]
        velocity = (paths.values[inner] - paths.values[row]) / np.where(span == 0, 1, span)[:, None]
        variance = 0.01 + 0.01 / (np.abs(span) + 0.1) ** 2
        return _Ends(time[row], paths.values[row], velocity, variance, sightings.units[paths.sighted.searchsorted(row)])

    return at(first, first + reach), at(last, last - reach)


def successions(end_times: Floats, start_times: Floats, longest_gap: float) -> tuple[Indices, Indices]:
    """Return every pair of tracklets in which the second starts soon after the first ends."""
    order = start_times.argsort()
    low = start_times[order].searchsorted(end_times, "right")
    counts = start_times[order].searchsorted(end_times + longest_gap) - low
    within = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
    return np.arange(len(counts)).repeat(counts), order[low.repeat(counts) + within]


def _motion_gain(end: _Ends, start: _Ends, settings: Linking) -> Floats:
    """Return a Student's t log-likelihood that a person went from each `end` to each `start`."""
    gap, units = (start.time - end.time)[:, None], np.sqrt(end.units * start.units)
    both = (end.velocity_variance + start.velocity_variance)[:, None]
    share = end.velocity_variance[:, None] / both
    velocity = (end.velocity + share * (start.velocity - end.velocity)) / units
    miss = (start.place - end.place) / units - velocity * gap
    unsteadiness = 1 + share * start.velocity_variance[:, None] / 0.03 + (velocity[:, :2] ** 2).sum(1, keepdims=True)
    place_variance = np.square(settings.place_noise)
    variance = place_variance + np.square(settings.speed_noise) * gap**2 * unsteadiness
    turn = (((start.velocity - end.velocity) / units)[:, :2] ** 2 / (both + 0.1 * gap + 0.05)).sum(1)
    cost = 2.5 * np.log1p(miss**2 / (3 * variance)) + 0.5 * np.log(variance / place_variance)
    return settings.bias - cost.sum(1) - settings.turn_weight * np.log1p(turn)


def _mismatch(looks: Floats, weights: Floats, earlier: Indices, later: Indices) -> Floats:
    """Return how unlike each pair is: 0 for as alike as a person is to themselves, 1 for as alike as strangers."""
    lengths = np.linalg.norm(looks, axis=1)
    directions = looks / np.maximum(lengths, 1e-9)[:, None]
    # The length of a mean of unit vectors is their mean cosine with it.
    same = np.average(lengths, weights=weights + 1e-9)
    strangers = np.square(np.average(directions, axis=0, weights=weights + 1e-9)).sum()
    chunks = np.array_split(np.arange(len(earlier)), len(earlier) // 10_000 + 1)
    similarity = np.concatenate([(directions[earlier[part]] * directions[later[part]]).sum(1) for part in chunks])
    return np.minimum((same - similarity) / max(same - strangers, 0.1), 2.0)


def best_chains(count: int, earlier: Indices, later: Indices, gain: Floats) -> Indices:
    """Give each tracklet at most one successor and one predecessor, for the best total. Return each one's chain."""
    everyone = np.arange(count)
    # Each row also has a column of its own, for having no successor. All weights are shifted, as 0 means no edge.
    entries = np.concatenate([gain + 1, np.ones(count)]), (np.r_[earlier, everyone], np.r_[later, everyone + count])
    rows, columns = min_weight_full_bipartite_matching(sparse.csr_array(entries, (count, 2 * count)), maximize=True)
    joined = columns < count
    links = sparse.csr_array((np.ones(joined.sum()), (rows[joined], columns[joined])), (count, count))
    return connected_components(links, directed=False)[1].astype(np.int64)

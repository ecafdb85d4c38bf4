"""Record what an online tracker saw, to be looked at again as a whole."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]


def sum_by(groups: Indices, amounts: Floats, count: int = 0) -> Floats:
    """Return the sum of `amounts` for each group's number, for at least `count` groups."""
    return np.asarray(np.bincount(groups, amounts, count), dtype=np.float64)


class Sightings(NamedTuple):
    """N measurements, each on A axes. Those of one track stand together, in order of time."""

    track: Indices  # (N,)
    step: Indices  # (N,) index into the recording's times
    slot: Indices  # (N,) where the online tracker held it
    values: Floats  # (N, A)
    units: Floats  # (N, A) the length of one unit of the settings, such as a body height in pixels
    trust: Floats  # (N,) in [0, 1]

    def take(self, index: NDArray[np.bool_] | Indices) -> "Sightings":
        return Sightings(*(field[index] for field in self))  # type: ignore[arg-type]

    def in_order(self) -> "Sightings":
        return self.take(np.lexsort([self.step, self.track]))


class Recording(NamedTuple):
    sightings: Sightings  # their tracks are tracklets, numbered from 0
    times: Floats  # (steps,) seconds
    online_track: Indices  # (tracklets,) which track of the online tracker each was cut from
    looks: Floats  # (tracklets, E) the mean embedding; E is 0 without any


class Recorder:
    """Collect one stream's measurements as tracklets: tracks cut wherever the person went unseen for a while.

    The online tracker bridged those gaps knowing only the past. Cut, they can be judged from both sides.

    Args:
        axes: How many numbers a measurement has.
        longest_pause: Seconds without a detection that a tracklet may hold.
    """

    def __init__(self, axes: int, longest_pause: float) -> None:
        self._longest_pause = longest_pause
        nothing = np.zeros(0, dtype=np.int64)
        self._rows = [Sightings(nothing, nothing, nothing, np.zeros((0, axes)), np.zeros((0, axes)), np.zeros(0))]
        self.times: list[float] = []
        self._latest: dict[int, tuple[int, int]] = {}  # by slot: its tracklet, and the step of its last sighting
        self._online_track: list[int] = []
        self._looks: dict[int, Floats] = {}

    def add(
        self,
        time: float,
        slots: Indices,
        born: NDArray[np.bool_],
        values: Floats,
        units: Floats,
        trust: Floats,
        embeddings: Floats | None,
    ) -> None:
        """Record a step. Each array has a row for each of the `slots` that took a detection."""
        step = len(self.times)
        self.times.append(time)
        tracklets = [self._tracklet(slot, is_new, step) for slot, is_new in zip(slots.tolist(), born)]
        self._rows.append(
            Sightings(np.array(tracklets, dtype=np.int64), np.full(len(slots), step), slots, values, units, trust)
        )
        if embeddings is not None:
            for tracklet, embedding in zip(tracklets, embeddings * trust[:, None]):
                self._looks[tracklet] = self._looks.get(tracklet, 0.0) + embedding

    def tracklet_in(self, slot: int) -> int:
        return self._latest[slot][0]

    def _tracklet(self, slot: int, born: bool, step: int) -> int:
        fresh = len(self._online_track)
        tracklet, last_step = (fresh, step) if born else self._latest[slot]
        if born or self.times[step - 1] - self.times[last_step] > self._longest_pause:
            self._online_track.append(fresh if born else self._online_track[tracklet])
            tracklet = fresh
        self._latest[slot] = (tracklet, step)
        return tracklet

    def finish(self) -> Recording:
        sightings = Sightings(*(np.concatenate(field) for field in zip(*self._rows))).in_order()
        looks = np.zeros((len(self._online_track), len(next(iter(self._looks.values()), []))))
        for tracklet, total in self._looks.items():
            looks[tracklet] = total
        looks /= np.maximum(sum_by(sightings.track, sightings.trust, len(looks)), 1e-9)[:, None]
        return Recording(sightings, np.array(self.times), np.array(self._online_track, dtype=np.int64), looks)

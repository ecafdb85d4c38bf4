"""Figures by interval of time."""

import math
from datetime import datetime

import numpy as np

from torchtrack.errors import InputError
from torchtrack.report.clock import Clock
from torchtrack.report.rows import Rows
from torchtrack.report.shapes import Flags, Floats, Integers

ROUND_SECONDS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, 86_400)
_USUAL_INTERVALS, _MOST_INTERVALS = 72, 10_000


class Timeline:
    """Intervals over the `spans` (S, 2) that were watched. If time 0 is known as `started`, they follow the clock."""

    def __init__(self, spans: Floats, interval: float | None, started: float | None) -> None:
        self.start, self.end = (float(spans[0, 0]), float(spans[-1, 1])) if len(spans) else (0.0, 0.0)
        length = self.end - self.start
        fitting = (one for one in ROUND_SECONDS if length <= _USUAL_INTERVALS * one)
        self.interval = interval or next(fitting, 86_400 * math.ceil(length / 86_400 / _USUAL_INTERVALS))
        if length > _MOST_INTERVALS * self.interval:
            raise InputError(f"an interval of {interval:g} s cuts {length:.0f} s into over {_MOST_INTERVALS:,} pieces")
        first = self.start - (self.start + (0 if started is None else local_seconds(started))) % self.interval
        count = max(1, math.ceil((self.end - first) / self.interval - 1e-6))
        self.edges = (first + self.interval * np.arange(count + 1)).clip(self.start, self.end)
        self.watched = self.spread(spans[:, 0], spans[:, 1] - spans[:, 0], np.ones(len(spans)))  # seconds in each

    def __len__(self) -> int:
        return len(self.edges) - 1

    def index(self, times: Floats) -> Integers:
        return self.edges[1:-1].searchsorted(times + 1e-9, "right")

    def spread(self, starts: Floats, seconds: Floats, rates: np.ndarray) -> Floats:
        """Return each interval's integral of `rates`, which hold for some `seconds` from their rising `starts`."""
        if not len(starts):
            return np.zeros(len(self))
        current = (starts.searchsorted(self.edges, "right") - 1).clip(min=0)
        earlier = np.r_[0, np.cumsum(rates * seconds)][current]
        return np.diff(earlier + rates[current] * (self.edges - starts[current]).clip(0, seconds[current]))


def local_seconds(epoch: float) -> float:
    """Return seconds since 1970 by the local clock."""
    offset = datetime.fromtimestamp(epoch).astimezone().utcoffset()
    return epoch + (offset.total_seconds() if offset else 0)


class Moments:
    """The frames in a block of `rows`, and for how long each stands."""

    def __init__(self, rows: Rows, clock: Clock) -> None:
        frames, first, self.of_row = np.unique(rows.frames, return_index=True, return_inverse=True)
        self.times = rows.times[first]
        steps = np.diff(self.times)
        usual = (steps >= 0) & (steps <= clock.longest_gap)
        self.seconds = np.r_[np.where(usual, steps / np.diff(frames), 1 / clock.fps), 1 / clock.fps]


class Occupancy:
    """How many people there are in a zone, or in a whole scene."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline, self._seconds = timeline, np.zeros(len(timeline))
        self.most = np.zeros(len(timeline), dtype=np.int64)
        self.busiest = timeline.start  # the first time with the most people

    def add(self, moments: Moments, present: Flags | slice = slice(None)) -> None:
        counts = np.bincount(moments.of_row[present], minlength=len(moments.times))
        if counts.max() > self.most.max():
            self.busiest = float(moments.times[counts.argmax()])
        self._seconds += self._timeline.spread(moments.times, moments.seconds, counts)
        np.maximum.at(self.most, self._timeline.index(moments.times), counts)

    @property
    def means(self) -> Floats:
        """By interval; NaN during an outage."""
        return self._seconds / np.where(self._timeline.watched > 1e-9, self._timeline.watched, np.nan)

    @property
    def mean(self) -> float:
        return float(self._seconds.sum() / max(self._timeline.watched.sum(), 1e-9))

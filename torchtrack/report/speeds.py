"""Measure how far and how fast people walk."""

from typing import NamedTuple

import numpy as np

from torchtrack.report.paths import Latest, Paths, Total
from torchtrack.report.shapes import Floats, Integers

_STRIDE = 1.0  # seconds between the places that are compared: from frame to frame, jitter would pass for speed
_STANDING = 0.3  # metres a second


class Journeys(NamedTuple):
    ids: Integers
    first: Floats
    last: Floats
    distance: Floats
    mean_speed: Floats  # NaN for a path of one row
    walking_speed: Floats  # without the time spent standing; NaN for someone who walked for less than a second


class Odometer:
    def __init__(self) -> None:
        self._start, self._mark, self._totals = Latest(), Latest(), Total()

    def __call__(self, paths: Paths) -> Journeys:
        """Return the journeys of the paths that end in this block."""
        begins = paths.begins()
        start = self._start(paths, paths.times, begins, paths.first)[paths.path]
        strides = (paths.times - start + 1e-6) // _STRIDE
        marked = begins | paths.ends | (strides != paths.previous(strides))
        (rows,), here = marked.nonzero(), np.column_stack([paths.times, paths.points])
        moves = np.nan_to_num(here[rows] - self._mark(paths, here, marked, rows, before=True))
        seconds, distance = moves[:, 0], np.hypot(moves[:, 1], moves[:, 2])
        walking = distance > _STANDING * paths.metre[rows] * seconds
        gains = np.zeros((len(here), 3))
        gains[rows] = np.column_stack([distance, distance * walking, seconds * walking])
        totals = self._totals(paths, gains)
        totals[paths.first] += gains[paths.first]  # the last stride of a path that had ended in the block before
        (distance, walked, walking_time), first, last = totals[paths.ends].T, start[paths.ends], paths.times[paths.ends]
        mean_speed = distance / np.where(last > first, last - first, np.nan)
        walking_speed = walked / np.where(walking_time > _STRIDE - 1e-6, walking_time, np.nan)
        return Journeys(paths.ids[paths.ends], first, last, distance, mean_speed, walking_speed)

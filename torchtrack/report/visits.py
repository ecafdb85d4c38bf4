"""Time people's stays in a zone."""

from typing import NamedTuple

import numpy as np

from torchtrack.report.paths import Latest, Paths, Total
from torchtrack.report.places import Place
from torchtrack.report.shapes import Floats, Integers, closed, is_clear, is_inside

_SHORTEST = 1.0  # seconds, for someone who stays at the edge


class Visits(NamedTuple):
    ids: Integers
    entered: Floats
    left: Floats
    seconds: Floats  # spent inside


class VisitTimer:
    """A visit lasts until the person is outside by more than the zone's margin, or their path ends.

    Someone who only brushes the edge has not visited.
    """

    def __init__(self, zone: Place) -> None:
        self.zone = zone
        self._totals, self._closed, self._entered, self._left = Total(), Latest(0.0), Latest(), Latest()
        self._away = Latest(1.0)

    def __call__(self, paths: Paths) -> Visits:
        inside = is_inside(self.zone.points, paths.points)
        clear = is_clear(closed(self.zone.points), paths.points, self.zone.margin * paths.metre)
        was_inside, dt = paths.previous(inside), paths.times - paths.previous(paths.times)
        border, away = paths.times - dt / 2, clear & ~inside  # the edge is passed half-way between two frames

        (entries,) = (inside & (~was_inside | paths.begins())).nonzero()
        opening = np.zeros_like(inside)
        opening[entries] = self._away(paths, away, away | inside, entries, before=True) > 0
        closing = (away & ~paths.previous(away)) | paths.ends
        (rows,) = closing.nonzero()
        totals = self._totals(paths, np.column_stack([dt * inside + dt * was_inside, clear & inside]) / [2, 1])
        seconds, deep = (totals[rows] - self._closed(paths, totals, closing, rows, before=True)).T
        entered = self._entered(paths, border, opening, rows)
        left = self._left(paths, np.where(inside, paths.times, border), inside | was_inside, rows)
        kept = (deep > 0) | (seconds > _SHORTEST - 1e-6)
        return Visits(paths.ids[rows][kept], entered[kept], left[kept], seconds[kept])

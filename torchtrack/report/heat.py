"""Where people spend their time."""

import math

import numpy as np

from torchtrack.report.shapes import Floats

_MOST_CELLS = 200  # along a side


def round_up(least: float) -> float:
    """Return the first of ..., 0.5, 1, 2, 5, 10, ... that is at `least` so large."""
    decade = 10.0 ** math.floor(math.log10(least))
    return next(step * decade for step in (1, 2, 5, 10, 20) if step * decade >= least)


class HeatMap:
    """People's seconds in each square cell of a grid over an `extent` (2, 2): the lowest and the highest corner."""

    def __init__(self, extent: Floats) -> None:
        self.cell = round_up(float(np.ptp(extent, axis=0).max()) / _MOST_CELLS)
        self.origin = np.floor(extent[0] / self.cell) * self.cell
        columns, rows = np.ceil((extent[1] - self.origin) / self.cell).astype(int).clip(min=1)
        self.seconds = np.zeros((rows, columns))

    @property
    def extent(self) -> Floats:
        return np.array([self.origin, self.origin + self.cell * np.array(self.seconds.shape[::-1])])

    def add(self, points: Floats, seconds: Floats) -> None:
        cells = (points - self.origin) / self.cell
        within = ((cells >= 0) & (cells < self.seconds.shape[::-1])).all(1)
        columns, rows = cells[within].astype(int).T
        np.add.at(self.seconds, (rows, columns), seconds[within])

    def cells(self) -> tuple[Floats, Floats, Floats]:
        """Return x and y of the middle, and the seconds, of each cell that someone was in."""
        rows, columns = self.seconds.nonzero()
        x, y = self.origin[:, None] + self.cell * (np.array([columns, rows]) + 0.5)
        return x, y, self.seconds[rows, columns]

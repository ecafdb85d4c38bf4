"""Count the people who cross a line."""

from typing import NamedTuple

import numpy as np

from torchtrack.report.paths import Latest, Paths, Total
from torchtrack.report.places import Place
from torchtrack.report.shapes import Floats, Integers, cross, is_clear


class Crossings(NamedTuple):
    ids: Integers
    times: Floats
    directions: Integers  # 0 or 1, into the line's `directions`


class LineCounter:
    """Someone crosses who goes from clear of the line, through it, to clear of it on the other side.

    Clear is farther than the line's margin. What they do within it counts only by its sum, so dithering adds nothing.
    """

    def __init__(self, line: Place, y_up: bool) -> None:
        self.line, self._hand = line, 1 if y_up else -1
        steps = np.diff(line.points, axis=0)
        lengths = np.linalg.norm(steps, axis=1, keepdims=True)
        self._normals = self._hand * steps[:, ::-1] * [1, -1] / lengths  # to the right, as the page shows it
        longest = lengths.argmax()
        self.middle, self.normal = line.points[longest] + steps[longest] / 2, self._normals[longest]
        self.directions = line.directions or (self._compass(self.normal), self._compass(-self.normal))
        self._net, self._clear, self._passage = Total(), Latest(), Latest()

    def __call__(self, paths: Paths) -> Crossings:
        passes, details = self._passes(paths)
        net, margins = self._net(paths, passes), self.line.margin * paths.metre
        clear = is_clear(self.line.points, paths.points, margins)
        (rows,) = (clear & ((passes != 0) | ~paths.previous(clear))).nonzero()
        before = self._clear(paths, np.column_stack([net, paths.points]), clear, rows, before=True)
        passage = self._passage(paths, details, passes != 0, rows)
        sign = np.sign(net[rows] - before[:, 0])
        # Dithering around the line's end adds up too, but takes nobody anywhere.
        progress = sign * ((paths.points[rows] - before[:, 1:]) * passage[:, 1:]).sum(1)
        crossed = progress > margins[rows] / 2
        return Crossings(paths.ids[rows][crossed], passage[crossed, 0], (sign[crossed] < 0).astype(np.int64))

    def _passes(self, paths: Paths) -> tuple[Floats, Floats]:
        """Return how often each row's step goes through the line to the right, net, and its time and normal there."""
        passes, details = np.zeros(len(paths.ids)), np.zeros((len(paths.ids), 3))
        for start, end, normal in zip(self.line.points, self.line.points[1:], self._normals):
            side = (paths.points - start) @ normal
            (rows,) = ((side > 0) != paths.previous(side > 0)).nonzero()
            origins = paths.points[rows - 1]
            steps = paths.points[rows] - origins
            rows = rows[(cross(steps, start - origins) > 0) != (cross(steps, end - origins) > 0)]
            passes[rows] += np.where(side[rows] > 0, 1, -1)
            overshoot = side[rows] / (side[rows] - side[rows - 1])
            details[rows, 0] = paths.times[rows] - overshoot * (paths.times[rows] - paths.times[rows - 1])
            details[rows, 1:] = normal
        return passes, details

    def _compass(self, normal: Floats) -> str:
        if abs(normal[0]) >= abs(normal[1]):
            return "right" if normal[0] > 0 else "left"
        return "up" if self._hand * normal[1] > 0 else "down"

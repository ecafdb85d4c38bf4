"""Count the people who cross a line."""

from typing import NamedTuple

import numpy as np

from torchtrack.report.paths import Latest, Paths, Total
from torchtrack.report.places import Place
from torchtrack.report.shapes import Floats, Integers, cross, is_clear, longest_segment, normals

_FAR = 1e5  # metres or pixels


class Crossings(NamedTuple):
    ids: Integers
    times: Floats
    directions: Integers  # 0 or 1, into the line's `directions`


class LineCounter:
    """Someone crosses who goes from clear of the line, through it, to clear of it on the other side.

    Clear is farther than the margin from the line and from its continuation beyond both ends. What they do within the
    margin counts only by its sum, so dithering adds nothing, and nor does a step to and fro around an end.
    """

    def __init__(self, line: Place, y_up: bool) -> None:
        self.line, self.directions, self._y_up = line, line.named_directions(y_up), y_up
        points, longest = line.points, longest_segment(line.points)
        self.middle, self.normal = points[longest : longest + 2].mean(0), normals(points, y_up)[longest]
        outward = points[[0, -1]] - points[[1, -2]]
        far = points[[0, -1]] + _FAR * outward / np.linalg.norm(outward, axis=1, keepdims=True)
        is_ring = np.allclose(points[0], points[-1], rtol=0, atol=1e-6)
        self._continued = points if is_ring else np.vstack([far[0], points[1:-1], far[1]])
        self._net, self._clear, self._passage = Total(), Latest(), Latest()

    def __call__(self, paths: Paths) -> Crossings:
        (passes, times), (turns, _) = self._passes(paths, self.line.points), self._passes(paths, self._continued)
        net = self._net(paths, np.column_stack([passes, turns]))
        clear = is_clear(self._continued, paths.points, self.line.margin * paths.metre)
        (rows,) = (clear & ((passes != 0) | ~paths.previous(clear))).nonzero()
        through, over = (net[rows] - self._clear(paths, net, clear, rows, before=True)).T
        crossed, when = through * over > 0, self._passage(paths, times, passes != 0, rows)
        return Crossings(paths.ids[rows][crossed], when[crossed], (through[crossed] < 0).astype(np.int64))

    def _passes(self, paths: Paths, polyline: Floats) -> tuple[Floats, Floats]:
        """Return how often each row's step goes through the `polyline` to the right, net, and when."""
        passes, times = np.zeros(len(paths.ids)), np.zeros(len(paths.ids))
        for start, end, normal in zip(polyline, polyline[1:], normals(polyline, self._y_up)):
            # A place exactly on the line is on its left, whichever way the numbers were rounded.
            side = (paths.points - start) @ normal - 1e-7
            (rows,) = ((side > 0) != paths.previous(side > 0)).nonzero()
            origins = paths.points[rows - 1]
            steps = paths.points[rows] - origins
            rows = rows[(cross(steps, start - origins) > 0) != (cross(steps, end - origins) > 0)]
            passes[rows] += np.where(side[rows] > 0, 1, -1)
            overshoot = side[rows] / (side[rows] - side[rows - 1])
            times[rows] = paths.times[rows] - overshoot * (paths.times[rows] - paths.times[rows - 1])
        return passes, times

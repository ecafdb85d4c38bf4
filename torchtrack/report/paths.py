"""Sort blocks of rows into people's paths, and carry values along a path from one block to the next."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from torchtrack.geometry.standing import MEAN_HEIGHT
from torchtrack.report.rows import Rows
from torchtrack.report.shapes import Flags, Floats, Integers


class Paths(NamedTuple):
    """N rows in P paths, path by path. One that goes on from the last block begins with its last row from there."""

    ids: Integers  # (N,)
    times: Floats  # (N,)
    points: Floats  # (N, 2)
    metre: Floats  # (N,) its length in the points' units, judged by the person's height
    path: Integers  # (N,) of each row
    first: Integers  # (P,) rows
    last: Integers  # (P,) rows
    carried: Integers  # (P,) the path's number in the last block, or -1 for a new one
    ends: Flags  # (N,) the path's very last row

    def previous(self, values: np.ndarray) -> np.ndarray:
        """Return the `values` (N, ...) of the row before each; for the first of a path, its own."""
        shifted = np.roll(values, 1, 0)
        shifted[self.first] = values[self.first]
        return shifted

    def begins(self) -> Flags:
        """(N,) the path's very first row."""
        flags = np.zeros(len(self.ids), dtype=bool)
        flags[self.first[self.carried < 0]] = True
        return flags


def follow(blocks: Iterable[Rows], longest_gap: float) -> Iterator[Paths]:
    """Yield the paths in each block, and at last the ends of those still open. A longer gap breaks a path."""
    table, ids, numbers = np.zeros((0, 4)), np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64)
    for rows in blocks:
        metre = rows.sizes[:, 1] / MEAN_HEIGHT if rows.sizes.size else np.ones(len(rows.ids))
        table = np.vstack([table, np.column_stack([rows.times, rows.points, metre])])
        ids, numbers = np.r_[ids, rows.ids], np.r_[numbers, np.full(len(rows.ids), -1)]
        order = ids.argsort(kind="stable")
        table, ids, numbers = table[order], ids[order], numbers[order]
        yield (paths := _paths(table, ids, numbers, longest_gap, rows.times[-1]))
        (numbers,) = np.nonzero(~paths.ends[paths.last])
        table, ids = table[paths.last[numbers]], ids[paths.last[numbers]]
    if len(ids):
        yield _paths(table, ids, numbers, longest_gap, np.inf)


def _paths(table: Floats, ids: Integers, numbers: Integers, longest_gap: float, now: float) -> Paths:
    times, points, metre = table[:, 0].copy(), np.asfortranarray(table[:, 1:3]), table[:, 3].copy()
    starts = np.r_[True, (np.diff(ids) != 0) | (np.diff(times) > longest_gap)]
    (first,) = starts.nonzero()
    last, ends = np.r_[first[1:], len(ids)] - 1, np.zeros(len(ids), dtype=bool)
    ends[last] = now - times[last] > longest_gap
    return Paths(ids, times, points, metre, starts.cumsum() - 1, first, last, numbers[first], ends)


class _Carrier:
    """A value for each path, which lasts from block to block. It must be called once with every block."""

    def __init__(self, initial: float) -> None:
        self._initial = initial
        self._kept: Floats | None = None

    def _resumed(self, paths: Paths, values: np.ndarray) -> Floats:
        start = np.full((len(paths.first), *values.shape[1:]), self._initial, dtype=np.float64)
        if self._kept is not None:
            start[paths.carried >= 0] = self._kept[paths.carried[paths.carried >= 0]]
        return start


class Total(_Carrier):
    """The sum of a value along each path, up to each row. A path's first row in a block adds nothing."""

    def __init__(self) -> None:
        super().__init__(0.0)

    def __call__(self, paths: Paths, values: np.ndarray) -> Floats:
        sums = values.cumsum(0, dtype=np.float64)
        sums += (self._resumed(paths, values) - sums[paths.first])[paths.path]
        self._kept = sums[paths.last]
        return sums


class Latest(_Carrier):
    """A value as it was at the latest marked row of each path."""

    def __init__(self, initial: float = np.nan) -> None:
        super().__init__(initial)

    def __call__(self, paths: Paths, values: np.ndarray, marked: Flags, at: Integers, before: bool = False) -> Floats:
        """Return it for the rows `at`. With `before`, a row's own mark does not count yet."""
        start, (marks,) = self._resumed(paths, values), marked.nonzero()

        def look_up(rows: Integers, strictly: bool) -> Floats:
            latest = np.r_[-1, marks][marks.searchsorted(rows, "left" if strictly else "right")]
            found, own = start[paths.path[rows]], latest >= paths.first[paths.path[rows]]
            found[own] = values[latest[own]]
            return found

        self._kept = look_up(paths.last, False)
        return look_up(at, before)

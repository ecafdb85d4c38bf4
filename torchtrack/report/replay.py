"""Choose the rows that the page replays, within a budget."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from torchtrack.report.rows import Rows
from torchtrack.report.timeline import Timeline

_SHORTEST_STEP, _LONGEST_STEP = 0.1, 1.0  # seconds; the page glides from one moment to the next
_EXCERPT = 20.0  # seconds


class Replay:
    """Keep about `budget` rows of a run with so many `people` a frame: one frame in each `step` of seconds.

    Where that would be too coarse to follow anyone, only the first `excerpt` seconds of each `period` are kept.
    """

    def __init__(self, timeline: Timeline, people: float, fps: float, budget: int) -> None:
        self._start, self._length, self._budget = timeline.start, timeline.end - timeline.start, budget
        needed = (people + 1) * self._length / budget  # a moment costs as much as a person
        self.step = max(1 / fps, min(max(needed, _SHORTEST_STEP), _LONGEST_STEP))
        self.excerpt = max(_EXCERPT, 4 * self.step)
        self.period = (
            float(np.ceil(self.excerpt * needed / self.step / 10) * 10) if needed > self.step else self.excerpt
        )
        self._blocks: list[Rows] = []
        self._slot = -1.0

    def add(self, rows: Rows) -> None:
        slots = (rows.times - self._start + 1e-3) // self.step
        opens = slots != np.r_[self._slot, slots[:-1]]
        self._slot = slots[-1]
        self._blocks.append(self._kept(_chosen(rows, np.isin(rows.frames, rows.frames[opens]))))
        while sum(len(block.ids) for block in self._blocks) > 1.5 * self._budget and self.excerpt > self.step:
            if self.period < self._length:  # the crowd comes in bursts
                self.period *= 2
            else:
                self.excerpt /= 2
            self._blocks = [self._kept(block) for block in self._blocks]

    def rows(self) -> Rows:
        if not self._blocks:
            return Rows(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64), np.zeros((0, 2)), np.zeros((0, 0)))
        return Rows(*map(np.concatenate, zip(*self._blocks)))

    def _kept(self, rows: Rows) -> Rows:
        within = (rows.times - self._start + 1e-3) % self.period < self.excerpt
        return _chosen(rows, within)


def _chosen(rows: Rows, mask: NDArray[np.bool_]) -> Rows:
    parts: list[Any] = [part[mask] for part in rows]
    return Rows(*parts)

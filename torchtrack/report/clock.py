"""When a source's frames were taken."""

import numpy as np

from torchtrack.report.shapes import Floats, Integers

_LONGEST_GAP = 5.0  # seconds


class Clock:
    """Frames come at `fps`, except for the `listed` (N, 2) ones, whose numbers and times are given."""

    def __init__(self, fps: float, frames: int = 0, listed: Floats | None = None) -> None:
        self.fps, self.frames = fps, frames
        self._listed = np.vstack([[1.0, 0.0], *([] if listed is None else [listed])])

    @property
    def longest_gap(self) -> float:
        """Seconds without a frame, or without a person, that are still bridged."""
        return max(_LONGEST_GAP, 2.5 / self.fps)

    def times(self, frames: Integers) -> Floats:
        before = self._listed[(self._listed[:, 0].searchsorted(frames, "right") - 1).clip(min=0)]
        return before[:, 1] + (frames - before[:, 0]) / self.fps

    def spans(self) -> Floats:
        """Return the start and end (S, 2) of each stretch of evenly timed frames."""
        firsts = np.unique(self._listed[self._listed[:, 0] <= self.frames, 0]).astype(np.int64)
        starts = self.times(firsts)
        return np.column_stack([starts, starts + np.diff(firsts, append=self.frames + 1) / self.fps])


def watched(clocks: list[Clock]) -> Floats:
    """Return the stretches (S, 2) of time in which any of the cameras ran. Between them lie outages."""
    spans = np.vstack([clock.spans() for clock in clocks])
    if not len(spans):
        return spans
    starts, ends = spans[spans[:, 0].argsort()].T
    ends = np.maximum.accumulate(ends)
    outage = starts[1:] - ends[:-1] > max(clock.longest_gap for clock in clocks)
    return np.column_stack([starts[np.r_[True, outage]], ends[np.r_[outage, True]]])

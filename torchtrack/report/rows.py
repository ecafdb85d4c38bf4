"""Read a file of tracks block by block, so that a day of them fits in memory."""

import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from torchtrack.io.ground import GROUND_HEADER, read_places
from torchtrack.io.limits import LAST_FRAME
from torchtrack.io.mot import check_identities, frame_numbers, read_tracks
from torchtrack.io.text import plain_name
from torchtrack.report.clock import Clock
from torchtrack.report.shapes import Floats, Integers

BLOCK_BYTES = 4_000_000
_ROW_BYTES = 50


class Rows(NamedTuple):
    """The people in some whole frames, in the frames' order."""

    frames: Integers
    times: Floats
    ids: Integers
    points: Floats  # (N, 2) where each stands: on the floor, or the middle of the box's lower edge
    sizes: Floats  # (N, 2) the box's width and height; (N, 0) on a floor


class NotPlainError(Exception):
    """A file is not as torchtrack writes them."""


class TrackFile:
    """A file of boxes, or of places `on_floor`, as far as it had been written when this was made.

    Of one that may be `growing`, a last line without its end is left out.
    """

    def __init__(self, path: Path, on_floor: bool, growing: bool) -> None:
        self.path, self._on_floor, self._growing = path, on_floor, growing
        self._bytes = 0 if growing and not path.exists() else path.stat().st_size
        self._loaded: Floats | None = None

    def blocks(self, clock: Clock) -> Iterator[Rows]:
        """Raises `NotPlainError` on meeting something unusual. After `load`, it no longer does."""
        rest = None
        for values in self._streamed() if self._loaded is None else self._pieces(self._loaded):
            values = values if rest is None else np.vstack([rest, values])
            if self._loaded is None and not _is_plain(values, self._on_floor):
                raise NotPlainError
            whole, rest = np.split(values, [values[:, 0].searchsorted(values[-1, 0])])  # the last frame may go on
            if len(whole):
                yield self._rows(whole, clock)
        if rest is not None:
            yield self._rows(rest, clock)

    def load(self) -> None:
        """Read all of the file, however it was saved, or say what is wrong with it."""
        if not self._on_floor:
            frames, ids, boxes, *_ = read_tracks(self.path)
            self._loaded = np.column_stack([frames, ids, boxes[:, :2], boxes[:, 2:] - boxes[:, :2]])
            return
        table = read_places(self.path, ("time",))
        check_identities(table)
        frames = frame_numbers(table)
        order, timed = frames.argsort(kind="stable"), "time" in map(plain_name, table.header[4:])
        if timed:
            early = np.zeros(len(order), dtype=bool)
            early[order[1:]] = np.diff(table.column(4)[order]) < 0
            table.reject(~np.isfinite(table.column(4)), "the time is missing or not a finite number")
            table.reject(early, "the time is earlier than in a frame before")
        self._loaded = np.column_stack([frames, table.values[:, 1 : 4 + timed]])[order]

    def _pieces(self, values: Floats) -> Iterator[Floats]:
        step = max(1, BLOCK_BYTES // _ROW_BYTES)
        return (values[start : start + step] for start in range(0, len(values), step))

    def _streamed(self) -> Iterator[Floats]:
        if not self._bytes:
            return
        with self.path.open("rb") as file:
            if self._on_floor and not file.readline(1000).startswith(GROUND_HEADER.rstrip().encode()):
                raise NotPlainError
            rest = b""
            while data := file.read(max(0, min(BLOCK_BYTES, self._bytes - file.tell()))):
                lines, _, rest = (rest + data).rpartition(b"\n")
                if len(rest) > 10_000:
                    raise NotPlainError
                yield from self._parsed(lines)
            if not self._growing:
                yield from self._parsed(rest)

    def _parsed(self, lines: bytes) -> Iterator[Floats]:
        try:
            with warnings.catch_warnings(action="ignore"):  # of an empty block
                values = np.loadtxt(io.BytesIO(lines), delimiter=",", usecols=range(6 - self._on_floor), ndmin=2)
        except ValueError as error:
            raise NotPlainError from error
        if len(values):
            yield values

    def _rows(self, values: Floats, clock: Clock) -> Rows:
        frames, ids = values[:, :2].astype(np.int64).T
        if self._on_floor:
            times = values[:, 4] if values.shape[1] > 4 else clock.times(frames)
            return Rows(frames, times, ids, values[:, 2:4], values[:, :0])
        return Rows(frames, clock.times(frames), ids, values[:, 2:4] + values[:, 4:6] * [0.5, 1], values[:, 4:6])


def _is_plain(values: Floats, on_floor: bool) -> bool:
    frames, ids = values[:, :2].T
    if not (abs(values) < 2**53).all() or (values[:, :2] % 1).any() or ids.min() < 0:
        return False
    if frames[0] < 1 or frames[-1] > LAST_FRAME or (np.diff(frames) < 0).any():
        return False
    if (np.diff(values[:, 4]) if on_floor else values[:, 4:]).min(initial=0) < 0:  # times, or sizes
        return False
    same_frame = np.diff(frames) == 0
    if (np.diff(ids)[same_frame] > 0).all():
        return True
    return bool(np.diff(ids[np.lexsort([ids, frames])])[same_frame].all())

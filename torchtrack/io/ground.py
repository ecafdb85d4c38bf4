"""Tracks on the floor as CSV: a header, then frame, id, x and y in metres, and further columns."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchtrack.io.mot import check_identities, frame_numbers
from torchtrack.io.text import read_table

GROUND_FILE = "ground.csv"
GROUND_TRUTH = Path("truth.csv")
GROUND_HEADER = "frame,id,x,y,time,vx,vy,score\n"
_COLUMNS = ("frame", "id", "x", "y")


class GroundRows(NamedTuple):
    """The rows of one file, ordered by frame."""

    frames: NDArray[np.int64]  # (N,) from 1
    ids: NDArray[np.int64]  # (N,)
    positions: NDArray[np.float64]  # (N, 2)

    def at(self, frame: int) -> slice:
        return slice(*self.frames.searchsorted([frame, frame + 1]))


def read_ground(path: Path) -> GroundRows:
    table = read_table(path, _COLUMNS)
    check_identities(table)
    frames, ids = frame_numbers(table), table.values[:, 1].astype(np.int64)
    order = np.lexsort([ids, frames])
    return GroundRows(frames[order], ids[order], table.values[order, 2:4])


def holds_ground(path: Path) -> bool:
    """Tell a file of places from one of boxes: by its header, or by having too few columns for a box."""
    table = read_table(path, _COLUMNS)
    names = [name.lower() for name in table.header]
    has_size = any(name.endswith(("width", "height")) or name in ("w", "h", "x2") for name in names)
    return ("x" in names and "y" in names and not has_size) or (len(table.values) > 0 and table.values.shape[1] < 6)


def format_ground(frame: int, time: float, people: list[tuple[int, list[float], list[float], float]]) -> Iterator[str]:
    """Yield a line for each person's id, position, velocity and score."""
    for identity, (x, y), (vx, vy), score in sorted(people):
        yield f"{frame},{identity},{x:.3f},{y:.3f},{time:.3f},{vx:.3f},{vy:.3f},{score:.3f}\n"

"""Tracks on the floor as CSV: a header, then frame, id, x and y in metres, and further columns."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchtrack.io.mot import check_identities, frame_numbers
from torchtrack.io.text import Table, peek_table, plain_name, read_table

GROUND_FILE = "ground.csv"
GROUND_TRUTH = Path("truth.csv")
GROUND_HEADER = "frame,id,x,y,time,vx,vy,score\n"
_COLUMNS = ("frame", "id", "x", "y")
_SIZE_NAMES = ("width", "height", "w", "h", "x2", "xmax", "xbr", "right")


class GroundRows(NamedTuple):
    """The rows of one file, ordered by frame."""

    frames: NDArray[np.int64]  # (N,) from 1
    ids: NDArray[np.int64]  # (N,)
    positions: NDArray[np.float64]  # (N, 2)

    def at(self, frame: int) -> slice:
        return slice(*self.frames.searchsorted([frame, frame + 1]))


def read_ground(path: Path) -> GroundRows:
    table = read_places(path)
    check_identities(table)
    frames, ids = frame_numbers(table), table.values[:, 1].astype(np.int64)
    order = np.lexsort([ids, frames])
    return GroundRows(frames[order], ids[order], table.values[order, 2:4])


def read_places(path: Path, optional: tuple[str, ...] = (), most_columns: int | None = None) -> Table:
    """Read frame, id, x, y and the `optional` columns. Places are in metres, also where a header says cm or mm."""
    table = read_table(path, _COLUMNS, optional, most_columns or len(_COLUMNS) + len(optional))
    for index, name in enumerate(table.header[2:4], 2):
        if unit := re.search(r"[\W_](cm|mm)\W*$", name.lower()):
            table.values[:, index] /= 100 if unit[1] == "cm" else 1000
    return table


def holds_ground(path: Path, if_empty: bool = False) -> bool:
    """Tell a file of places from one of boxes by its first lines: by the header, or by too few columns for a box."""
    layout = peek_table(path)
    names = [plain_name(name) for name in layout.header]
    if any(name in _SIZE_NAMES or name.endswith(("width", "height")) for name in names):
        return False
    if layout.names("x", "y"):
        return True
    return layout.width - layout.skipped < 6 if layout.width else if_empty


def format_ground(frame: int, time: float, people: list[tuple[int, list[float], list[float], float]]) -> Iterator[str]:
    """Yield a line for each person's id, position, velocity and score."""
    for identity, (x, y), (vx, vy), score in sorted(people):
        yield f"{frame},{identity},{x:.3f},{y:.3f},{time:.3f},{vx:.3f},{vy:.3f},{score:.3f}\n"

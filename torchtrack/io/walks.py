"""People's paths on a floor, in metres and seconds: from ETH/UCY files, ground.csv, or boxes with a calibration."""

import logging
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from torchtrack.errors import InputError
from torchtrack.geometry.camera import Camera
from torchtrack.geometry.standing import MEAN_HEIGHT, BoxFooting
from torchtrack.io.ground import GROUND_FILE, GROUND_TRUTH, holds_ground, read_places
from torchtrack.io.limits import LARGEST_NUMBER
from torchtrack.io.mot import PEDESTRIAN, check_identities, read_tracks
from torchtrack.io.sources import DEFAULT_FPS
from torchtrack.io.text import Table, peek_table

logger = logging.getLogger(__name__)

ETH_INTERVAL = 0.4  # seconds between the samples of ETH and UCY, whatever their frame numbers
_OBSMAT_COLUMNS = 8
_LONGEST_GAP = 2.5  # usual intervals between samples, or a second if that is more; a longer one ends a walk

Floats = NDArray[np.float64]


class Walks(NamedTuple):
    """The samples of one scene, ordered by walk and then by time. A walk is a person's path without a long gap."""

    walks: NDArray[np.int64]  # (S,) from 0
    times: Floats  # (S,) from 0
    positions: Floats  # (S, 2)

    @classmethod
    def of(cls, ids: NDArray[np.int64], times: Floats, positions: Floats) -> "Walks":
        order = np.lexsort([times, ids])
        ids, times = ids[order], times[order] - times.min()
        same, gaps = np.diff(ids) == 0, np.diff(times)
        longest = max(1.0, _LONGEST_GAP * float(np.median(gaps[same]))) if same.any() else 0.0
        return cls(np.r_[0, np.cumsum(~same | (gaps > longest + 1e-6))], times, positions[order])

    def in_batches(self, interval: float, offsets: Floats, size: int = 64) -> Iterator[tuple[Floats, Floats]]:
        """Yield what is `around` the moments, `interval` seconds apart, at which anyone is there; `size` at a time."""
        ticks = np.unique(np.round(self.times / interval)[:, None] + [-1, 0, 1])
        for start in range(0, len(ticks), size):
            yield self.around(interval * ticks[start : start + size], offsets)

    def around(self, moments: Floats, offsets: Floats) -> tuple[Floats, Floats]:
        """Gather the N people who are there at each of M ordered `moments`, and look `offsets` (T,) seconds from it.

        Returns:
            Their places (M, N, T, 2), and where their walks end (M, N, 2). NaN is padding, or beyond a walk's ends.
        """
        last = np.flatnonzero(np.diff(self.walks, append=-1))
        starts, ends = self.times[np.r_[0, last[:-1] + 1]] - 1e-4, self.times[last] + 1e-4
        first_moment = moments.searchsorted(starts)
        counts = moments.searchsorted(ends) - first_moment
        walk = np.repeat(np.arange(len(last)), counts)
        moment = first_moment[walk] + _ranks(walk)
        order = moment.argsort(kind="stable")
        walk, moment = walk[order], moment[order]

        # Laid end to end, all walks are interpolated at once.
        shifts = np.cumsum(ends - starts + 1) - ends
        times = moments[moment, None] + offsets
        axis, wanted = self.times + shifts[self.walks], times + shifts[walk, None]
        places = np.stack([np.interp(wanted, axis, values) for values in self.positions.T], -1)
        places[(times < starts[walk, None]) | (times > ends[walk, None])] = np.nan
        column = _ranks(moment)
        paths = np.full((len(moments), column.max(initial=0) + 1, len(offsets), 2), np.nan)
        destinations = paths[:, :, 0].copy()
        paths[moment, column], destinations[moment, column] = places, self.positions[last[walk]]
        return paths, destinations


def _ranks(ordered: NDArray[np.int64]) -> NDArray[np.int64]:
    """Count from 0 within each run of equal values."""
    return np.arange(len(ordered)) - ordered.searchsorted(ordered)


def find_walks(paths: Iterable[Path]) -> list[Path]:
    """Return the files that `paths` name. A folder stands for its tracks on the floor, or else for all its tables."""
    files = []
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
        found = [path]
        if path.is_dir():
            found = [path / name for name in (GROUND_FILE, GROUND_TRUTH) if (path / name).is_file()][:1]
            found = found or sorted(file for file in path.iterdir() if file.suffix.lower() in (".txt", ".csv", ".tsv"))
        if not found:
            raise InputError(f"{path}: holds no {GROUND_FILE}, and no other .txt or .csv file")
        files += found
    return files


def read_walks(path: Path, fps: float | None = None, camera: Camera | None = None) -> Walks:
    """Read rows of frame, id, x and y; ETH's obsmat; or MOTChallenge tracks, which a `camera` puts on the floor.

    Times come from a `time` column, or else from `fps`. Without either, a file without a header whose frames go up
    in steps is taken for ETH or UCY.
    """
    if fps is not None and not 0 < fps < math.inf:
        raise InputError(f"the frame rate must be a positive number, not {fps}")
    layout = peek_table(path)
    named, has_places = layout.names("frame", "id", "x", "y"), holds_ground(path, if_empty=True)
    if not has_places and (layout.width - layout.skipped != _OBSMAT_COLUMNS or layout.names("width")):
        return _from_boxes(path, fps, camera)
    timed = named and layout.names("time")
    table = read_places(path, ("time",) if timed else (), _OBSMAT_COLUMNS)
    if not len(values := table.values):
        raise InputError(f"{path}: holds no tracks")
    is_obsmat = not has_places
    if is_obsmat and (table.column(3).any() or table.column(6).any()):  # its z and vz
        return _from_boxes(path, fps, camera)
    check_identities(table)
    if is_obsmat:
        table.reject(~(np.abs(values[:, 4]) <= LARGEST_NUMBER), "y is not a finite number")
    if timed:
        table.reject(~(np.abs(table.column(4)) <= LARGEST_NUMBER), "time is not a finite number")
    times = table.column(4) if timed else _times(table, fps, named)
    walks = Walks.of(values[:, 1].astype(np.int64), times, values[:, [2, 4 if is_obsmat else 3]])
    _check_speeds(path, walks)
    return walks


def _times(table: Table, fps: float | None, named: bool) -> Floats:
    frames, ids = table.values[:, :2].T
    order = np.lexsort([frames, ids])
    steps = np.diff(frames[order])[np.diff(ids[order]) == 0]
    if fps is None and not named and len(steps) and (step := float(np.median(steps))) > 1:
        logger.info("%s: read as ETH/UCY, with %g s for every %g frames", table.path, ETH_INTERVAL, step)
        return frames / step * ETH_INTERVAL
    return frames / _rate(table.path, fps)


def _rate(path: Path, fps: float | None) -> float:
    if fps is None:
        logger.info("%s: carries no times, so %g frames/s is assumed; --fps sets another rate", path, DEFAULT_FPS)
    return fps or DEFAULT_FPS


def _from_boxes(path: Path, fps: float | None, camera: Camera | None) -> Walks:
    if camera is None:
        raise InputError(f"{path}: holds boxes; give the camera's --calibration to put them on the floor")
    rows = read_tracks(path)
    people = (rows.classes == PEDESTRIAN) & (rows.scores != 0)
    if not people.any():
        raise InputError(f"{path}: holds no pedestrians")
    boxes = torch.from_numpy(rows.boxes[people])
    with torch.no_grad():
        footing, camera = BoxFooting().double(), Camera(*(field.double() for field in camera))
        places = torch.cat([footing(camera, part, part.new_tensor(MEAN_HEIGHT)).mean for part in boxes.split(50_000)])
    return Walks.of(rows.ids[people], rows.frames[people] / _rate(path, fps), places.numpy())


def _check_speeds(path: Path, walks: Walks) -> None:
    """Pixels, millimetres or a wrong frame rate would fit without complaint, to coefficients that mean nothing."""
    same = np.diff(walks.walks) == 0
    speeds = np.linalg.norm(np.diff(walks.positions, axis=0), axis=1)[same] / np.diff(walks.times)[same].clip(1e-6)
    if len(speeds) and (usual := np.median(speeds)) > 4:
        raise InputError(f"{path}: people move at {usual:.0f} m/s; x and y must be metres, and --fps the frame rate")

"""A first pass over a scene's rows, for what must be known before counting: when, where and how many."""

from typing import NamedTuple

import numpy as np

from torchtrack.report.clock import watched
from torchtrack.report.rows import NotPlainError
from torchtrack.report.scenes import Scene
from torchtrack.report.shapes import Floats

_SAMPLE = 50_000
_STRAYS = 0.002  # the share of rows on each side that may lie outside the picture, such as those near a horizon


class Survey(NamedTuple):
    rows: int
    spans: Floats  # (S, 2) the stretches of time that were watched
    extent: Floats  # (2, 2) the lowest and the highest corner of what there is to show


def survey(scene: Scene) -> Survey:
    """Also brings the scene's clock up to the last frame in its file."""
    try:
        return _survey(scene)
    except NotPlainError:
        scene.file.load()
        return _survey(scene)


def _survey(scene: Scene) -> Survey:
    count, stride, sample, clock = 0, 1, np.zeros((0, 2)), scene.clock
    first = last = None  # frame and time
    for rows in scene.file.blocks(clock):
        count += len(rows.ids)
        first, last = first or (int(rows.frames[0]), rows.times[0]), (int(rows.frames[-1]), rows.times[-1])
        sample = np.vstack([sample, rows.points[::stride]])
        while len(sample) > _SAMPLE:
            sample, stride = sample[::2], 2 * stride
    if not first or not last:
        spans = watched(scene.camera_clocks or [clock])
    elif scene.camera_clocks:  # the file may be ahead of the manifest
        clock.frames = max(clock.frames, last[0])
        spans = watched(scene.camera_clocks)
        spans = spans if len(spans) else np.array([[first[1], last[1]]])
        spans[0, 0], spans[-1, 1] = min(spans[0, 0], first[1]), max(spans[-1, 1], last[1] + 1 / clock.fps)
    else:
        clock.frames = max(clock.frames, last[0])
        if last[1] > first[1]:  # a floor's file has times of its own
            clock.fps = (last[0] - first[0]) / (last[1] - first[1])
        start = max(min(first[1], 0), first[1] - (first[0] - 1) / clock.fps)
        spans = np.array([[start, last[1] + (clock.frames - last[0] + 1) / clock.fps]])
    return Survey(count, spans, _extent(sample, scene.on_floor) if scene.extent is None else scene.extent)


def _extent(points: Floats, on_floor: bool) -> Floats:
    if not len(points):
        return np.array([[0.0, 0.0], [12, 9] if on_floor else [640, 480]])
    low, high = np.quantile(points.clip(-1e9, 1e9), [_STRAYS, 1 - _STRAYS], axis=0)
    border = 0.05 * (high - low).max() + (1 if on_floor else 30)
    return np.array([low - border, high + border] if on_floor else [[0, 0], (high + border).clip(min=64)])

"""Points against polylines and polygons, in the plane."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Integers = NDArray[np.int64]


def cross(first: Floats, second: Floats) -> Floats:
    """Positive where `second` (..., 2) points to the left of `first`, with y up."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def closed(corners: Floats) -> Floats:
    """Return a polygon's outline as a polyline."""
    return np.vstack([corners, corners[:1]])


def area(corners: Floats) -> float:
    return abs(float(cross(corners - corners[0], np.roll(corners, -1, 0) - corners[0]).sum())) / 2


def is_tangled(corners: Floats) -> bool:
    """Tell whether two sides of a polygon cross."""
    starts, ends = corners, np.roll(corners, -1, 0)
    sides, origins = (ends - starts)[:, None], starts[:, None]
    straddles = cross(sides, starts - origins) * cross(sides, ends - origins) < 0
    return bool((straddles & straddles.T).any())


def normals(polyline: Floats, y_up: bool) -> Floats:
    """Return the unit vector to the right of each segment, as a picture of the plane shows it."""
    steps = np.diff(polyline, axis=0)
    return steps[:, ::-1] * ([1, -1] if y_up else [-1, 1]) / np.linalg.norm(steps, axis=1, keepdims=True)


def longest_segment(polyline: Floats) -> int:
    return int(np.linalg.norm(np.diff(polyline, axis=0), axis=1).argmax())


def is_clear(polyline: Floats, points: Floats, margins: Floats) -> Flags:
    """Tell which `points` (N, 2) are farther from the `polyline` than their `margins` (N,)."""
    clear, (x, y), limit = np.ones(len(points), dtype=bool), points.T, margins**2
    for (left, top), (across, down) in zip(polyline, np.diff(polyline, axis=0)):
        along = (((x - left) * across + (y - top) * down) / (across**2 + down**2)).clip(0, 1)
        clear &= (x - left - along * across) ** 2 + (y - top - along * down) ** 2 > limit
    return clear


def is_inside(corners: Floats, points: Floats) -> Flags:
    """Tell which `points` lie in a polygon. One on the edge between two polygons lies in just one of them."""
    inside, (x, y) = np.zeros(len(points), dtype=bool), points.T
    for (x0, y0), (x1, y1) in zip(corners, np.roll(corners, -1, 0)):
        if y0 != y1:
            inside ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    return inside

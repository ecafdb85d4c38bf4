"""The file of `--start`: where and when each target is first seen, as MOTChallenge rows."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from torchtrack.errors import InputError
from torchtrack.io.mot import BoxRows, check_identities, frame_numbers, read_boxes
from torchtrack.io.sources import Source
from torchtrack.io.text import Table


def with_starts(source: Source, path: Path) -> Source:
    """Return the `source` with the start boxes in `path` as its detections.

    Of several rows with one id the earliest counts, so a file of true tracks serves as well. Rows with id -1 get ids
    after the highest.
    """
    table = read_boxes(path)
    if not len(table.values):
        raise InputError(f"{path}: holds no start boxes")
    if source.size is None:
        raise InputError(f"{source.path}: has no images to follow the start boxes in")
    ids = table.values[:, 1]
    unnamed = ids == -1
    ids[unnamed] = max(ids.max(), 0) + 1 + np.arange(unnamed.sum())
    check_identities(table)
    frames = frame_numbers(table)
    order = np.lexsort([ids, frames])
    first = order[np.sort(np.unique(ids[order], return_index=True)[1])]

    table, frames = Table(path, table.values[first], table.lines[first], table.header), frames[first]
    corner, extent = table.values[:, 2:4], table.values[:, 4:6]
    table.reject(extent.min(1) <= 0, "the width and height must be positive")
    outside = np.maximum(corner - source.size, -corner - extent).max(1) >= 0
    table.reject(outside, f"the box is wholly outside the frame, which is {source.size[0]}x{source.size[1]}")
    table.reject(extent.max(1) > 100 * max(source.size), "the box is far larger than the frame")
    if source.length:
        table.reject(frames > source.length, f"the frame is beyond the last of {source.path}, {source.length}")
    ones = np.ones(len(first), dtype=np.int64)
    rows = BoxRows(frames, ids[first].astype(np.int64), np.hstack([corner, corner + extent]), ones.astype(float), ones)
    return replace(source, detections=rows, files=(*source.files, path))

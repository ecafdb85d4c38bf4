"""MOTChallenge text files: a row is frame, id, left, top, width, height, score, and then optional columns."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit

from torchtrack.errors import InputError
from torchtrack.io.limits import LAST_FRAME, MOST_PER_FRAME
from torchtrack.io.text import Table, plain_name, read_table

logger = logging.getLogger(__name__)

BOX_DECIMALS = 2
SCORE_DECIMALS = 6
PEDESTRIAN = 1
# A person on a vehicle, a static person, a distractor and a reflection: finding one is neither right nor wrong.
DISTRACTORS = (2, 7, 8, 12)
_LAST_CLASS = 13
_COLUMNS = ("frame", "id", "left", "top", "width", "height")
_OPTIONAL = ("score", "class", "visibility")
# Headers by which other tools say that their boxes are not left, top, width and height.
_CENTRES = ("cx", "xc", "xcenter", "xcentre", "centerx", "centrex")
_RIGHT_SIDES = ("right", "x2", "xmax", "xbr")
_LONGEST_USUAL_GAP = 10**6  # frames
_SORTED_AT_ONCE = 4096  # rows; so few stay in the processor's cache


class BoxRows(NamedTuple):
    """The rows of one file, ordered by frame."""

    frames: NDArray[np.int64]  # (N,) from 1
    ids: NDArray[np.int64]  # (N,)
    boxes: NDArray[np.float64]  # (N, 4) xyxy
    scores: NDArray[np.float64]  # (N,); in a truth file the flag, where 0 means "ignore"
    classes: NDArray[np.int64]  # (N,) MOTChallenge's class; pedestrian where the file has none

    def at(self, frame: int) -> slice:
        """Return where the rows of a frame lie."""
        return slice(*self.frames.searchsorted([frame, frame + 1]))


def read_detections(path: str | Path) -> BoxRows:
    """Read a detector's boxes, with scores brought into [0, 1].

    Scores that reach beyond 10 and are never negative count as percentages. Others outside [0, 1] count as log-odds,
    as an SVM's margins do. Without scores, or with one placeholder for all, every box is certain.
    """
    table = read_boxes(Path(path), ("id", "score", "class"))
    if not np.isnan(table.column(6)).all():
        table.reject(~np.isfinite(table.column(6)), "the score is missing or not a finite number")
    rows = _to_rows(table)
    del table  # as large as the rows
    _warn_of_oddities(path, rows)
    scores = rows.scores
    if len(scores) and scores.min() == scores.max() and scores[0] in (0, -1):
        scores = np.ones_like(scores)
    elif len(scores) and scores.min() >= 0 and scores.max() > 10:
        scores = scores / max(100, scores.max())
    elif len(scores) and (scores.min() < 0 or scores.max() > 1.001):
        logger.info("%s: scores run from %.3g to %.3g, and are read as log-odds", path, scores.min(), scores.max())
        scores = expit(scores)
    return rows._replace(scores=scores.clip(max=1))


def _warn_of_oddities(path: str | Path, rows: BoxRows) -> None:
    """Point out what is valid, but more likely another layout or a slip."""
    sample = rows.boxes[:: 1 + len(rows.boxes) // 1000]
    corners, sizes = sample[:, :2], sample[:, 2:] - sample[:, :2]
    if len(sample) and 0 < sizes.max() <= 1:
        logger.warning("%s: no box is larger than a pixel; boxes must be in pixels, not shares of the image", path)
    elif len(np.unique(corners, axis=0)) >= 20 and (sizes > corners).all():
        message = "%s: the widths and heights look like right and bottom sides; if so, add a header: %s"
        logger.warning(message, path, "frame,id,x1,y1,x2,y2,score")
    if len(gaps := np.diff(rows.frames, prepend=0)) and gaps.max() > _LONGEST_USUAL_GAP:
        message = "%s: has no rows in the %d frames before frame %d; each of them will be tracked all the same"
        logger.warning(message, path, gaps.max() - 1, rows.frames[gaps.argmax()])


def read_tracks(path: str | Path) -> BoxRows:
    """Read a tracker's result or the truth, in which each row has an identity."""
    table = read_boxes(Path(path), ("score", "class"))
    check_identities(table)
    _check_classes(table)
    return _to_rows(table)


def read_labelled_boxes(path: Path, least_visibility: float, length: int | None) -> BoxRows:
    """Read the truth of a video of this `length`, with or without identities. Those seen less get a flag of 0."""
    table = read_boxes(path, ("id", *_OPTIONAL))
    _check_classes(table)
    if length is not None:
        table.reject(frame_numbers(table) > length + 1, f"the sequence has only {length} frames")
    values = table.values
    if _has_classes(values) and values.shape[1] > 8 and values[:, 8].max(initial=0) > 0:
        values[(values[:, 8] >= 0) & (values[:, 8] < least_visibility), 6] = 0
    return _to_rows(table)


def read_boxes(path: Path, optional: tuple[str, ...] = ("id",)) -> Table:
    """Read MOTChallenge's six columns and the `optional` ones. A header may give corners or centres, and no ids."""
    table = read_table(path, _COLUMNS, optional, most_columns=len({*_COLUMNS, *optional}))
    values, names = table.values, [plain_name(name) for name in table.header] + [""] * len(_COLUMNS)
    values[np.isnan(values[:, 1]), 1] = -1
    if names[4] in _RIGHT_SIDES:
        values[:, 4:6] -= values[:, 2:4]
    elif names[2] in _CENTRES:
        values[:, 2:4] -= values[:, 4:6] / 2
    return table


def check_identities(table: Table) -> None:
    """Check that the second column holds identities, each at most once in a frame."""
    ids = table.values[:, 1]
    if len(ids) and (ids == -1).all():
        raise InputError(f"{table.path}: every id is -1, so these are detections; run `torchtrack track` on them first")
    table.reject((ids != ids.round()) | (ids < 0) | (ids > 2**53), "the id must be a whole number, 0 or more")
    order = np.lexsort([ids, table.values[:, 0]])
    repeated = np.zeros(len(ids), dtype=bool)
    repeated[order[1:]] = (np.diff(ids[order]) == 0) & (np.diff(table.values[order, 0]) == 0)
    if repeated.any():
        frame, identity = table.values[repeated.argmax(), :2]
        table.reject(repeated, f"id {identity:.0f} appears twice in frame {frame:.0f}")


def frame_numbers(table: Table) -> NDArray[np.int64]:
    """Return the first column as frame numbers from 1."""
    frames = table.values[:, 0]
    wrong = (frames != frames.round()) | (frames < 0) | (frames > LAST_FRAME)
    table.reject(wrong, f"the frame must be a whole number from 0 to {LAST_FRAME:,}")
    ordered = frames if (frames[1:] >= frames[:-1]).all() else np.sort(frames)
    if len(crowded := ordered[MOST_PER_FRAME:][ordered[MOST_PER_FRAME:] == ordered[:-MOST_PER_FRAME]]):
        table.reject(frames == crowded[0], f"frame {crowded[0]:.0f} has more rows than the limit of {MOST_PER_FRAME:,}")
    if len(frames) and frames.min() == 0:
        logger.info("%s: frames count from 0, and are read as counting from 1", table.path)
        frames = frames + 1
    return frames.astype(np.int64)


def _to_rows(table: Table) -> BoxRows:
    values = table.values
    table.reject((values[:, 4] < 0) | (values[:, 5] < 0), "the width and height cannot be negative")
    frames = frame_numbers(table)
    has_classes, count = _has_classes(values), len(values)
    order = None if (frames[1:] >= frames[:-1]).all() else frames.argsort(kind="stable")
    frames = frames if order is None else frames[order]
    rows = BoxRows(frames, np.empty_like(frames), np.empty((count, 4)), np.ones(count), np.full(count, PEDESTRIAN))
    starts = np.unique(frames.searchsorted(frames[::_SORTED_AT_ONCE])).tolist()
    for here in map(slice, starts, [*starts[1:], count]):
        part = values[here if order is None else order[here]]
        boxes = np.hstack([part[:, 2:4], part[:, 2:4] + part[:, 4:6]])
        scores = np.nan_to_num(part[:, 6], nan=1.0) if part.shape[1] > 6 else np.ones(len(part))
        # A full ordering makes the result independent of the order of rows in the file.
        within = np.lexsort([*boxes.T, -scores, part[:, 1], frames[here]])
        rows.ids[here], rows.boxes[here], rows.scores[here] = part[within, 1], boxes[within], scores[within]
        if has_classes:
            rows.classes[here] = part[within, 7]
    return rows


def _check_classes(table: Table) -> None:
    """One spoilt cell must not turn every car and reflection of the truth into a pedestrian."""
    known = np.isfinite(table.column(7))
    if known.any() and not (whole := known & np.isfinite(table.column(6))).all() and _has_classes(table.values[known]):
        is_plain = (table.values[known, 7] == PEDESTRIAN).all()
        table.reject(~whole & ~is_plain, "the flag or the class is missing or not a number")


def _has_classes(values: NDArray[np.float64]) -> bool:
    """MOT15 has -1 or metres in the column where later years have a class."""
    return values.shape[1] > 7 and all(
        np.isin(part, np.arange(1, _LAST_CLASS + 1)).all() for part in (values[:100, 7], values[:, 7])
    )


def format_rows(frames: ArrayLike, ids: ArrayLike, boxes: ArrayLike, scores: ArrayLike) -> Iterator[str]:
    """Yield a line for each xyxy box. `frames` and `ids` may each be one number for all."""
    corners = np.asarray(boxes, dtype=np.float64).round(BOX_DECIMALS)
    corners[:, 2:] -= corners[:, :2]
    columns = (np.broadcast_to(column, len(corners)).tolist() for column in (frames, ids, scores))
    for frame, identity, score, box in zip(*columns, corners.tolist()):
        place = ",".join(f"{value:.{BOX_DECIMALS}f}" for value in box)
        yield f"{frame},{identity},{place},{score:.{SCORE_DECIMALS}f},-1,-1,-1\n"

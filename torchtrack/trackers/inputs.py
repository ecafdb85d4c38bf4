"""The boundary: check what users hand to `Tracker.update`, and bring it into the step's shapes.

Boxes are checked on the host. They are few, a check has to reach the host anyway, and NumPy is quicker on so little.
"""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor

from torchtrack.errors import InputError, InputWarning
from torchtrack.trackers.supervision import boxes_and_scores

FARTHEST_PIXEL = 1e7

_HOST = torch.device("cpu")

Floats = NDArray[np.float32]


class Candidates(NamedTuple):
    """The usable detections of B streams, strongest first, in as few columns as the fullest stream needs."""

    boxes: Tensor  # (B, D, 4)
    scores: Tensor  # (B, D)
    rows: NDArray[np.int64]  # (B, D) where each stood in the input
    counts: NDArray[np.int64]  # (B,) how many of the D are not padding


def as_array(values: Any, name: str) -> Floats:
    """Convert a tensor, an array or nested lists. None is empty."""
    if isinstance(values, Tensor):
        return values.float().numpy(force=True)
    try:
        return np.asarray([] if values is None else values, dtype=np.float32)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from error


def shape_detections(boxes: Floats, scores: Any, streams: int) -> tuple[Floats, Floats]:
    """Return boxes (B, D, 4) and scores (B, D), D > 0. Empty input of any shape is nobody in `streams` streams."""
    scores = np.ones(boxes.shape[:-1], np.float32) if scores is None and boxes.size else as_array(scores, "scores")
    if boxes.size == 0 and scores.size == 0:
        batch = len(boxes) if boxes.ndim == 3 else streams
        return np.zeros((batch, 1, 4), np.float32), np.zeros((batch, 1), np.float32)
    if boxes.ndim not in (2, 3) or boxes.shape[-1] != 4 or scores.shape != boxes.shape[:-1]:
        expected = "(D, 4) and (D,), or (B, D, 4) and (B, D)"
        raise InputError(f"boxes and scores must have the shapes {expected}, not {boxes.shape} and {scores.shape}")
    return (boxes, scores) if boxes.ndim == 3 else (boxes[None], scores[None])


def pad_views(boxes: list[Any], scores: list[Any]) -> tuple[Floats, Floats]:
    """Join each view's boxes (D, 4) and scores (D,), its `Detections` or None, into (V, D, 4) and (V, D)."""
    boxes, scores = boxes_and_scores(boxes, scores)
    views = [shape_detections(as_array(own, "boxes"), own_scores, 1) for own, own_scores in zip(boxes, scores)]
    if any(len(own) != 1 for own, _ in views):
        raise InputError("each camera's boxes must have the shape (D, 4)")
    most = max(own.shape[1] for own, _ in views)
    all_boxes, all_scores = np.zeros((len(views), most, 4), np.float32), np.zeros((len(views), most), np.float32)
    for index, (own, own_scores) in enumerate(views):
        all_boxes[index, : own.shape[1]], all_scores[index, : own.shape[1]] = own[0], own_scores[0]
    return all_boxes, all_scores


def select_candidates(
    boxes: Floats, scores: Floats, min_score: float, device: torch.device, lanes: int = 1
) -> Candidates:
    """Check the detections and drop the hopeless ones, often the majority. Columns come in multiples of `lanes`."""
    # One search for the worst margin under every limit, as this runs on each frame. It also finds NaN.
    margins = np.concatenate((scores, 1 - scores, FARTHEST_PIXEL - abs(boxes)), None)
    if not margins[margins.argmin()] >= 0 or np.count_nonzero(boxes[..., 2:] < boxes[..., :2]):
        boxes, scores = _clean(boxes, scores)
    usable = scores >= min_score
    scores = scores * usable
    streams, given = scores.shape
    counts = np.array([np.count_nonzero(usable)]) if streams == 1 else usable.sum(1)
    columns = -(-max(1, *counts.tolist()) // lanes) * lanes
    if columns > given:
        scores = np.concatenate((scores, np.zeros((streams, columns - given), np.float32)), 1)
    order = (-scores).argsort(1, kind="stable")[:, :columns]
    rows = np.minimum(order, given - 1) if columns > given else order
    if streams == 1:
        boxes, scores = boxes.take(rows[0], 1), scores.take(order[0], 1)
    else:
        first = np.arange(streams)[:, None]
        boxes, scores = boxes.reshape(-1, 4).take(rows + first * given, 0), scores.take(order + first * scores.shape[1])
    return Candidates(upload(boxes, device), upload(scores, device), rows, counts)


def upload(array: NDArray[Any], device: torch.device) -> Tensor:
    tensor = torch.from_numpy(array)
    if device == _HOST:
        return tensor
    # Only a copy from pinned memory lets the host go on while the device is still busy.
    return tensor.pin_memory().to(device, non_blocking=True) if device.type == "cuda" else tensor.to(device)


def select_embeddings(embeddings: Any, scores: Floats, found: Candidates) -> Tensor | None:
    """Return the candidates' embeddings as unit vectors (B, D, E). One that is not finite counts as unknown."""
    given = embeddings if isinstance(embeddings, Tensor) else torch.tensor(as_array(embeddings, "embeddings"))
    if given.numel() == 0 and not scores.any():
        size = given.size(-1) if given.dim() > 1 else 0
        return found.boxes.new_zeros(*found.scores.shape, size) if size else None
    shaped = given.unsqueeze(0) if given.dim() == 2 else given
    if shaped.shape[:-1] != scores.shape:
        raise InputError(f"embeddings must have one row for each box, not the shape {tuple(given.shape)}")
    rows = upload(found.rows[..., None], found.boxes.device)
    return F.normalize(shaped.to(found.boxes).take_along_dim(rows, 1), dim=2).nan_to_num(0.0, 0.0, 0.0)


def _clean(boxes: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Turn rows that are not finite into padding, and refuse what looks like a misunderstanding."""
    broken = ~((abs(boxes) <= FARTHEST_PIXEL).all(2) & np.isfinite(scores)) & (scores != 0)
    scores = np.where(broken, 0, scores)
    boxes = np.where(scores[..., None] == 0, 0, boxes)
    mistakes = {
        "scores must lie in [0, 1]; pass log-odds through a sigmoid": (scores < 0) | (scores > 1),
        "boxes must be left, top, right, bottom": (boxes[..., 2:] < boxes[..., :2]).any(2),
    }
    for rule, wrong in mistakes.items():
        if wrong.any():
            stream, row = np.argwhere(wrong)[0]
            found = f"{boxes[stream, row].tolist()} with score {scores[stream, row]:g}"
            raise InputError(f"detection {row} of stream {stream} is {found}, but {rule}")
    if broken.any():
        stream, row = np.argwhere(broken)[0]
        message = f"dropped {broken.sum()} detections that are not finite, the first in row {row} of stream {stream}"
        warnings.warn(message, InputWarning, stacklevel=5)
    return boxes, scores


def check_times(time: Any, previous: list[float] | None, streams: int) -> list[float]:
    """Return each stream's time. Times stay in float64, in which seconds since 1970 are exact enough."""
    try:
        given = time.tolist() if isinstance(time, Tensor) else time
        times = [given] * streams if isinstance(given, float) else np.full(streams, given, dtype=np.float64).tolist()
    except (TypeError, ValueError) as error:
        raise InputError(f"time must be seconds: one number, or one for each of the {streams} streams") from error
    if not math.isfinite(sum(times)):
        raise InputError(f"time must be finite, not {time}")
    for stream, (before, now) in enumerate(zip(previous or [], times)):
        if now < before:
            raise InputError(f"time went back from {before} to {now} in stream {stream}; reset() starts a new video")
    return times


def as_image(frame: Any, device: torch.device) -> Tensor:
    """Return one image as (3, H, W), uint8 or float32 in [0, 1]. It may be grey or RGBA, channels first or last."""
    if not isinstance(frame, Tensor):
        array = np.ascontiguousarray(frame)
        if array.dtype.kind not in "uf":
            raise InputError(f"a frame must be an array of uint8 or floats, not of {array.dtype}")
        frame = torch.from_numpy(array if array.flags.writeable else array.copy())
    image = frame.unsqueeze(2) if frame.dim() == 2 else frame
    if image.dim() == 3 and image.size(2) in (1, 3, 4):
        image = image.permute(2, 0, 1)
    if image.dim() != 3 or image.size(0) not in (1, 3, 4) or image.numel() == 0:
        raise InputError(f"a frame must have the shape (H, W, 3) or (3, H, W), not {tuple(frame.shape)}")
    image = image.to(device)[:3].expand(3, -1, -1)
    if image.dtype == torch.uint8:
        return image
    if not (image.is_floating_point() and image.amin() >= 0 and image.amax() <= 1):
        raise InputError("a frame must be uint8, or floats in [0, 1]")
    return image.float()


def as_images(frames: Any, streams: int, device: torch.device) -> list[Tensor | None]:
    """Return an image or None for each stream; nothing at all if no stream has one."""
    if len(frames) != streams:
        raise InputError(f"expected one frame for each of the {streams} streams, not {len(frames)}")
    images = [None if frame is None else as_image(frame, device) for frame in frames]
    return images if any(image is not None for image in images) else []


def check_sizes(images: list[Tensor | None], known: dict[int, tuple[int, int]]) -> dict[int, tuple[int, int]]:
    """Return the width and height of each stream that has had an image. Those `known` must not change."""
    sizes = {stream: (image.size(2), image.size(1)) for stream, image in enumerate(images) if image is not None}
    for stream, size in sizes.items():
        if known.get(stream, size) != size:
            before, now = ("x".join(map(str, one)) for one in (known[stream], size))
            raise InputError(f"the frames of stream {stream} went from {before} to {now}; reset() starts a new video")
    return known | sizes


def as_flags(flags: Any, streams: int, name: str) -> NDArray[np.bool_]:
    values = as_array(flags, name)
    if values.shape not in ((), (streams,)):
        raise InputError(f"{name} must be true or false: once, or for each of the {streams} streams")
    return np.full(streams, values != 0)

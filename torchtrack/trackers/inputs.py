"""The boundary: check what users hand to `Tracker.update`, and bring it into the step's shapes."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor

from torchtrack.errors import InputError, InputWarning

FARTHEST_PIXEL = 1e7


class Candidates(NamedTuple):
    """The usable detections of B streams, strongest first, in as few columns as the fullest stream needs."""

    boxes: Tensor  # (B, D, 4)
    scores: Tensor  # (B, D)
    embeddings: Tensor | None  # (B, D, E)
    rows: Tensor  # (B, D) where each stood in the input


def as_tensor(values: Any, name: str, device: torch.device | None = None) -> Tensor:
    """Convert a tensor, an array or nested lists to float32. None is empty."""
    try:
        if not isinstance(values, Tensor):
            values = torch.from_numpy(np.array([] if values is None else values, dtype=np.float32))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from error
    return values.to(device, torch.float32)


def shape_detections(boxes: Tensor, scores: Tensor, streams: int | None) -> tuple[Tensor, Tensor]:
    """Return boxes (B, D, 4) and scores (B, D). Empty input of any shape stands for nobody in `streams` streams."""
    if boxes.numel() == 0 and scores.numel() == 0:
        batch = boxes.size(0) if boxes.dim() == 3 else streams or 1
        return boxes.new_zeros(batch, 1, 4), scores.new_zeros(batch, 1)
    if boxes.dim() not in (2, 3) or boxes.size(-1) != 4 or scores.shape != boxes.shape[:-1]:
        shapes = f"{tuple(boxes.shape)} and {tuple(scores.shape)}"
        raise InputError(f"boxes and scores must have shapes (D, 4) and (D,), or (B, D, 4) and (B, D), not {shapes}")
    return (boxes, scores) if boxes.dim() == 3 else (boxes.unsqueeze(0), scores.unsqueeze(0))


def select_candidates(boxes: Tensor, scores: Tensor, embeddings: Tensor | None, min_score: float) -> Candidates:
    """Check the detections and drop the hopeless ones, which are often the majority."""
    if embeddings is not None:
        embeddings = _shape_embeddings(embeddings, scores)
    start, end = boxes.chunk(2, 2)
    extremes = torch.stack([*scores.aminmax(), (end - start).amin(), boxes.abs().amax()])
    lowest, highest, smallest, farthest = extremes.tolist()
    if not (lowest >= 0 and highest <= 1 and smallest >= 0 and farthest < FARTHEST_PIXEL):  # NaN fails each of these
        boxes, scores = _clean(boxes, scores)
    scores, rows = scores.sort(dim=1, descending=True, stable=True)
    count = max(1, int((scores >= min_score).sum(1).max()))
    scores, rows = scores.narrow(1, 0, count), rows.narrow(1, 0, count)
    index = rows.unsqueeze(2)
    if embeddings is not None:
        embeddings = F.normalize(embeddings.take_along_dim(index, 1).nan_to_num(0.0, 0.0, 0.0), dim=2)
    return Candidates(boxes.gather(1, index.expand(-1, -1, 4)), scores, embeddings, rows)


def _shape_embeddings(embeddings: Tensor, scores: Tensor) -> Tensor | None:
    if embeddings.numel() == 0 and not scores.any():
        return None
    shaped = embeddings.unsqueeze(0) if embeddings.dim() == 2 else embeddings
    if shaped.shape[:-1] != scores.shape:
        raise InputError(f"embeddings must have one row for each box, not the shape {tuple(embeddings.shape)}")
    return shaped


def _clean(boxes: Tensor, scores: Tensor) -> tuple[Tensor, Tensor]:
    """Turn rows that are not finite into padding, and refuse what looks like a misunderstanding."""
    broken = ~((boxes.abs() < FARTHEST_PIXEL).all(2) & scores.isfinite()) & (scores != 0)
    scores = scores.masked_fill(broken, 0.0)
    boxes = boxes.masked_fill((scores == 0).unsqueeze(2), 0.0)
    mistakes = {
        "scores must lie in [0, 1]; pass log-odds through a sigmoid": (scores < 0) | (scores > 1),
        "boxes must be left, top, right, bottom": (boxes[..., 2:] < boxes[..., :2]).any(2),
    }
    for rule, wrong in mistakes.items():
        if wrong.any():
            stream, row = wrong.nonzero()[0].tolist()
            found = f"{boxes[stream, row].tolist()} with score {scores[stream, row]:g}"
            raise InputError(f"detection {row} of stream {stream} is {found}, but {rule}")
    if broken.any():
        stream, row = broken.nonzero()[0].tolist()
        message = f"dropped {int(broken.sum())} detections that are not finite, the first in row {row} of stream {stream}"
        warnings.warn(message, InputWarning, stacklevel=2)
    return boxes, scores


def check_times(time: Any, previous: NDArray[np.float64] | None, streams: int) -> NDArray[np.float64]:
    """Return each stream's time (B,). Times stay in float64, in which seconds since 1970 are exact enough."""
    try:
        times = np.full(streams, time.tolist() if isinstance(time, Tensor) else time, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"time must be seconds: one number, or one for each of the {streams} streams") from error
    if not np.isfinite(times).all():
        raise InputError(f"time must be finite, not {time}")
    if previous is not None and (times < previous).any():
        stream = int((times < previous).argmax())
        change = f"from {previous[stream]} to {times[stream]}"
        raise InputError(f"time went back {change} in stream {stream}; call reset() before a new video")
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

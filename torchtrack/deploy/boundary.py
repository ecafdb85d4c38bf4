"""What `Tracker` does to its input in NumPy, in tensors that export."""

import warnings

import torch
import torch.nn.functional as F
from torch import Tensor

from torchtrack.trackers import holder, inputs


def elapsed(time: Tensor, previous: Tensor, started: Tensor, fps: float) -> Tensor:
    """Return the seconds (B,) since each stream's `previous` time; a frame's for one that has not `started`."""
    return (time - previous).clamp(0.0, holder._LONGEST_PAUSE).float().masked_fill(~started, 1 / fps)


def strongest_first(boxes: Tensor, scores: Tensor, min_score: float) -> tuple[Tensor, Tensor, Tensor]:
    """Sort `boxes` (N, D, 4) and `scores`, with whatever is hopeless or broken as padding. Also return their rows.

    A column of padding is added, so that the result is never empty.
    """
    boxes, scores = F.pad(boxes, [0, 0, 0, 1]), F.pad(scores, [0, 1])
    usable = _is_finite(boxes, scores) & (scores >= min_score) & (scores <= 1) & ~_is_inverted(boxes)
    scores, rows = torch.sort(scores.masked_fill(~usable, 0.0), stable=True, dim=1, descending=True)
    return boxes.masked_fill(~usable.unsqueeze(2), 0.0).gather(1, rows.unsqueeze(2).expand(-1, -1, 4)), scores, rows


def check_detections(boxes: Tensor, scores: Tensor) -> None:
    """Refuse what looks like a misunderstanding, and warn of rows that are not finite. Only TorchScript can."""
    finite, given = _is_finite(boxes, scores), scores != 0
    if bool((finite & ((scores < 0) | (scores > 1))).any()):
        raise ValueError("scores must lie in [0, 1]; pass log-odds through a sigmoid")
    if bool((finite & given & _is_inverted(boxes)).any()):
        raise ValueError("boxes must be left, top, right, bottom")
    if bool((given & ~finite).any()):
        warnings.warn("dropped detections that are not finite", stacklevel=2)


def check_time(time: Tensor, previous: Tensor, started: Tensor) -> None:
    if not bool(time.isfinite().all()):
        raise ValueError("time must be finite")
    if bool((started & (time < previous)).any()):
        raise ValueError("time went back; reset() or a new state starts a new video")


def _is_finite(boxes: Tensor, scores: Tensor) -> Tensor:
    return (boxes.abs() <= inputs.FARTHEST_PIXEL).all(-1) & scores.isfinite()


def _is_inverted(boxes: Tensor) -> Tensor:
    return (boxes[..., 2:] < boxes[..., :2]).any(-1)

"""Take and give the `Detections` of roboflow's supervision, by their fields alone: the package is not needed."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from torchtrack.trackers.results import Tracks


def is_detections(given: Any) -> bool:
    return hasattr(given, "xyxy") and hasattr(given, "confidence")


def holds_detections(given: Any) -> bool:
    """Tell whether this is a list of `Detections`, in which None may stand for a stream without any."""
    return isinstance(given, list | tuple) and any(map(is_detections, given))


def boxes_and_scores(views: Sequence[Any], scores: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    """Unpack those of the `views` that are `Detections`. The others are boxes, and keep their `scores`."""
    pairs = [(one.xyxy, one.confidence) if is_detections(one) else (one, own) for one, own in zip(views, scores)]
    return [boxes for boxes, _ in pairs], [own for _, own in pairs]


def as_detections(tracks: "Tracks", kind: type, source: Any = None) -> Any:
    """Return the `tracks` as that `kind` of `Detections`, with all else that the `source` says of each one's row.

    A predicted box has no row. It gets the frame's commonest class, an empty mask and blank data.
    """
    rows = tracks.detections.numpy(force=True)
    classes = getattr(source, "class_id", None)
    if classes is None or not len(classes):
        classes = np.zeros(len(rows), int)
    else:
        values, counts = np.unique(classes, return_counts=True)
        classes = np.where(rows < 0, values[counts.argmax()], classes[rows])
    mask, data = getattr(source, "mask", None), getattr(source, "data", {})
    result = kind(
        xyxy=tracks.boxes.numpy(force=True),
        mask=None if mask is None else _taken(np.asarray(mask), rows),
        confidence=tracks.scores.numpy(force=True),
        class_id=classes,
        tracker_id=tracks.ids.numpy(force=True),
        data={name: _taken(values, rows) for name, values in data.items()} | {"predicted": rows < 0},
    )
    result.metadata = dict(getattr(source, "metadata", {}))
    return result


def _taken(values: Any, rows: NDArray[np.int64]) -> Any:
    if not isinstance(values, np.ndarray):
        return [None if row < 0 else values[row] for row in rows]
    taken = np.zeros((len(rows), *values.shape[1:]), values.dtype)
    taken[rows >= 0] = values[rows[rows >= 0]]
    return taken

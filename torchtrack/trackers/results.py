"""What the trackers' `update` returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchtrack.trackers.inputs import upload
from torchtrack.trackers.step import FloorSlots, SlotTracks
from torchtrack.trackers.supervision import as_detections


@dataclass(frozen=True, eq=False)
class Tracks:
    """The N people in one frame of one stream."""

    ids: Tensor  # (N,) from 1
    boxes: Tensor  # (N, 4) xyxy
    scores: Tensor  # (N,) the tracker's confidence, in [0, 1]
    detections: Tensor  # (N,) the row of the input that each took; -1 where the box is predicted
    states: Tensor | None = field(default=None, kw_only=True)  # (N,) from `movement`: each one's `TargetState`

    @classmethod
    def from_slots(
        cls, slots: SlotTracks, shown: Tensor, stream: int, rows: NDArray[np.int64] | None = None
    ) -> "Tracks":
        """Pick a stream's slots where `shown` (B, K) is set. Its detections were `rows` (D,) of the input."""
        if not shown.is_cpu:
            index = shown[stream].nonzero()[:, 0]
            ids, boxes, scores, taken = (field[stream, index] for field in slots[:4])
            taken = taken if rows is None else with_input_rows(taken[None], rows[None])[0]
        else:  # NumPy picks so few rows in a third of torch's time
            chosen = shown.numpy()[stream].nonzero()[0]
            *people, columns = [field.numpy()[stream].take(chosen, 0) for field in slots[:4]]
            columns = columns if rows is None else np.where(columns < 0, columns, rows.take(columns))
            ids, boxes, scores, taken = map(torch.from_numpy, (*people, columns))
        states = None if slots.states is None else slots.states[stream, shown[stream]]
        return Tracks(ids, boxes, scores, taken, states=states)

    @property
    def predicted(self) -> Tensor:
        """(N,) True for a person who was not detected in this frame."""
        return self.detections < 0

    def to_supervision(self) -> Any:
        """Return these people as `supervision.Detections`, for its annotators and tools. It must be installed."""
        return as_detections(self, import_module("supervision").Detections)

    def __len__(self) -> int:
        return self.ids.shape[0]


@dataclass(frozen=True, eq=False)
class TrackBatch:
    """The people in one frame of B streams: `Tracks`' fields padded to (B, K, ...), and by index each stream's own."""

    ids: Tensor  # 0 is padding
    boxes: Tensor
    scores: Tensor
    detections: Tensor
    states: Tensor | None = None

    @classmethod
    def from_slots(cls, slots: SlotTracks, shown: Tensor) -> "TrackBatch":
        """Turn the slots where `shown` (B, K) is not set into padding."""
        detections = slots.detections.masked_fill(~shown, -1)
        states = None if slots.states is None else slots.states * shown
        return cls(slots.ids * shown, slots.boxes * shown.unsqueeze(2), slots.scores * shown, detections, states)

    @property
    def mask(self) -> Tensor:
        """(B, K) True for a person, False for padding."""
        return self.ids > 0

    @property
    def predicted(self) -> Tensor:
        return self.mask & (self.detections < 0)

    def __len__(self) -> int:
        return self.ids.shape[0]

    def __getitem__(self, stream: int) -> Tracks:
        (people,) = self.ids[stream].nonzero(as_tuple=True)
        own = (part[stream, people] for part in (self.ids, self.boxes, self.scores, self.detections))
        return Tracks(*own, states=None if self.states is None else self.states[stream, people])

    def __iter__(self) -> Iterator[Tracks]:
        return (self[stream] for stream in range(len(self)))


@dataclass(frozen=True, eq=False)
class FloorTracks:
    """The N people on one floor at one moment."""

    ids: Tensor  # (N,) from 1
    positions: Tensor  # (N, 2) metres, in float64
    velocities: Tensor  # (N, 2) metres a second
    scores: Tensor  # (N,) the tracker's confidence, in [0, 1]
    predicted: Tensor  # (N,) True for a person whom no camera detected
    views: tuple[Tracks, ...]  # each camera's boxes, under the same ids

    @classmethod
    def from_slots(cls, slots: FloorSlots, rig: int, cameras: int) -> "FloorTracks":
        """Take the reported people of one rig in a batch, which has this many `cameras`."""
        ids, scores, people = slots.ids[rig], slots.scores[rig], slots.reported[rig]
        by_camera = (part[rig, :cameras] for part in (slots.shown, slots.boxes, slots.detections))
        views = tuple(
            Tracks(ids[shown], boxes[shown], scores[shown], taken[shown]) for shown, boxes, taken in zip(*by_camera)
        )
        positions, velocities = slots.positions[rig][people], slots.velocities[rig][people]
        return cls(ids[people], positions, velocities, scores[people], ~slots.detected[rig][people], views)

    def __len__(self) -> int:
        return self.ids.shape[0]


def with_input_rows(detections: Tensor, rows: NDArray[np.int64]) -> Tensor:
    """Turn a step's `detections` (B, K) into rows of the user's input, from which the step got `rows` (B, D)."""
    taken = upload(rows, detections.device).gather(1, detections.relu())
    return torch.where(detections < 0, detections, taken)

"""Sequences as tensors: what the step was given in each frame, and who was really there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from torchtrack.geometry import pairwise_iou
from torchtrack.io.mot import DISTRACTORS, PEDESTRIAN, BoxRows
from torchtrack.metrics.frames import best_pairs
from torchtrack.trackers import Observation

_LEAST_OVERLAP = 0.4  # at which a detection is of a person


class Recording(NamedTuple):
    """One sequence, at the frame rate to fit for."""

    name: str
    numbers: list[int]  # of the frames
    observations: list[Observation]  # each with a batch of one
    truth: BoxRows  # of those frames alone
    most_tracks: int  # that the tracker held at once


class Truth(NamedTuple):
    """G true boxes and D detections, after any leading axes."""

    boxes: Tensor  # (G, 4)
    ids: Tensor  # (G,) from 1; -1 for a distractor, and 0 for padding
    owners: Tensor  # (D,) the id of the person whom each detection shows, or 0
    remaining: Tensor  # (D,) the frames that this person has yet to appear in


class Tape(NamedTuple):
    """Recordings end to end, T frames in all."""

    first: Tensor  # (T,) marks a recording's first frame
    seen: Observation
    truth: Truth

    @classmethod
    def of(cls, recordings: Sequence[Recording]) -> "Tape":
        frames = [one for recording in recordings for one in recording.observations]
        first = torch.cat([torch.arange(len(recording.numbers)) == 0 for recording in recordings])
        boxes, scores, dt = (_stack([one[field][0] for one in frames]) for field in range(3))  # type: ignore[index]
        looks = motion = None
        if any(one.embeddings is not None for one in frames):
            unknown = [one.scores.new_zeros(one.scores.size(1), 1) for one in frames]
            looks = _stack(
                [blank if one.embeddings is None else one.embeddings[0] for one, blank in zip(frames, unknown)]
            )
        if any(one.camera_motion is not None for one in frames):
            motion = _stack([torch.eye(2, 3) if one.camera_motion is None else one.camera_motion[0] for one in frames])
        truth = [one for recording in recordings for one in _truth_by_frame(recording)]
        return cls(first, Observation(boxes, scores, dt, looks, motion), Truth(*map(_stack, zip(*truth))))

    def at(self, frames: Tensor) -> "Tape":
        """Return these `frames`, with no more padding than they need."""
        boxes, scores, dt, looks, motion = (None if field is None else field[frames] for field in self.seen[:5])
        true_boxes, ids, *of_detections = (field[frames] for field in self.truth)
        assert boxes is not None and scores is not None and dt is not None  # noqa: PT018
        found, true = (int(F.pad(marks.any(0).nonzero(), (0, 0, 0, 1)).max()) + 1 for marks in (scores, ids))
        seen = Observation(
            boxes[:, :found], scores[:, :found], dt, looks if looks is None else looks[:, :found], motion
        )
        truth = Truth(true_boxes[:, :true], ids[:, :true], *(field[:, :found] for field in of_detections))
        return Tape(self.first[frames], seen, truth)


def _truth_by_frame(recording: Recording) -> list[Truth]:
    rows = recording.truth
    counted = (rows.scores != 0) & (rows.classes == PEDESTRIAN)
    ids = np.where(counted, rows.ids + 1, -np.isin(rows.classes, DISTRACTORS).astype(np.int64))
    left = dict(zip(*np.unique(ids, return_counts=True)))
    frames = []
    for number, observation in zip(recording.numbers, recording.observations):
        here = rows.at(number)
        boxes, people = torch.from_numpy(rows.boxes[here]).float(), ids[here]
        scores = observation.scores[0].numpy()
        overlap = pairwise_iou(observation.boxes[0], boxes).numpy() * (people > 0)
        # Of two boxes on a person, the tracker should take the stronger unless the other fits far better.
        found, true = best_pairs(overlap * (overlap > _LEAST_OVERLAP) * (scores[:, None] + 0.5) * (scores[:, None] > 0))
        owners = np.zeros(len(scores), np.int64)
        owners[found] = people[true]
        remaining = torch.tensor([float(left[owner]) if owner else 0.0 for owner in owners])
        frames.append(Truth(boxes, torch.from_numpy(people), torch.from_numpy(owners), remaining))
        left.update({person: left[person] - 1 for person in people})
    return frames


def _stack(tensors: Sequence[Tensor]) -> Tensor:
    """Stack tensors of any sizes, padded with zeros."""
    shape = [max(1, *sizes) for sizes in zip(*(tensor.shape for tensor in tensors))]
    stacked = tensors[0].new_zeros(len(tensors), *shape)
    for index, tensor in enumerate(tensors):
        stacked[index][tuple(slice(size) for size in tensor.shape)] = tensor
    return stacked

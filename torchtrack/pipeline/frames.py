"""What the pipeline yields."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from torchtrack.io.sources import Frame
from torchtrack.io.video import Image
from torchtrack.pipeline.detection import is_skipped
from torchtrack.trackers import FloorTracks, Tracks

Found = NDArray[np.float64] | None  # all the detector's boxes in a frame; None without one


@dataclass(frozen=True, eq=False)
class TrackedFrame(Tracks):
    """The `Tracks` of one frame of one camera, on the CPU, with the frame itself."""

    name: str  # the camera's
    number: int  # from 1
    time: float  # seconds
    image: Image | None = field(repr=False)  # (H, W, 3) RGB, where the source has images
    floor: FloorTracks | None = None  # with a calibration: everyone in the rig's area at this moment

    @classmethod
    def of(cls, tracks: Tracks, name: str, frame: Frame, floor: FloorTracks | None = None) -> "TrackedFrame":
        people = (tracks.ids, tracks.boxes, tracks.scores, tracks.detections)
        ids, boxes, scores, detections = (tensor.cpu() for tensor in people)
        states = None if tracks.states is None else tracks.states.cpu()
        return cls(ids, boxes, scores, detections, name, frame.number, frame.time, frame.image, floor, states=states)


class Step(NamedTuple):
    """One moment of one stream or rig."""

    name: str  # the stream's or the rig's
    number: int  # from 1
    time: float
    frames: list[TrackedFrame]  # of the cameras that have one now
    floor: FloorTracks | None = None
    found: Sequence[Found] = ()  # for each frame


IDLE = Step("", 0, 0.0, [])  # in place of a step, while all cameras are between frames


def within(tracks: FloorTracks, area: tuple[float, ...] | None) -> FloorTracks:
    """Return the people inside a rig's `area`, on the CPU."""
    inside = torch.ones_like(tracks.predicted)
    if area:
        low, high = tracks.positions.new_tensor(area).view(2, 2)
        inside = ((tracks.positions >= low) & (tracks.positions <= high)).all(1)
    people = (tracks.ids, tracks.positions, tracks.velocities, tracks.scores, tracks.predicted)
    ids, positions, velocities, scores, predicted = (part[inside].cpu() for part in people)
    return FloorTracks(ids, positions, velocities, scores, predicted, tracks.views)


def with_skips_marked(step: Step, every: int) -> Step:
    """Mark all boxes as predicted in the frames that a detector skipped: those that they took were only carried."""
    skipped = [is_skipped(frame.number, every) for frame in step.frames]
    floor = step.floor
    if floor is not None and all(skipped):
        floor = replace(floor, predicted=torch.ones_like(floor.predicted))
    frames = [
        replace(frame, detections=frame.detections.masked_fill(torch.tensor(skip), -1), floor=floor)
        for frame, skip in zip(step.frames, skipped)
    ]
    return step._replace(frames=frames, floor=floor)

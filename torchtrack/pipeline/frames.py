"""What the pipeline yields."""

from dataclasses import dataclass, field
from typing import NamedTuple

from torchtrack.io.sources import Frame
from torchtrack.io.video import Image
from torchtrack.trackers import FloorTracks, Tracks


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
        return cls(ids, boxes, scores, detections, name, frame.number, frame.time, frame.image, floor)


class Step(NamedTuple):
    """One moment of one stream or rig."""

    name: str  # the stream's or the rig's
    number: int  # from 1
    time: float
    frames: list[TrackedFrame]  # of the cameras that have one now
    floor: FloorTracks | None = None

"""What the pipeline yields."""

from dataclasses import dataclass, field

from torchtrack.io.sources import Frame
from torchtrack.io.video import Image
from torchtrack.trackers import Tracks


@dataclass(frozen=True, eq=False)
class TrackedFrame(Tracks):
    """The `Tracks` of one frame of one camera, on the CPU, with the frame itself."""

    name: str  # the camera's
    number: int  # from 1
    time: float  # seconds
    image: Image | None = field(repr=False)  # (H, W, 3) RGB, where the source has images

    @classmethod
    def of(cls, tracks: Tracks, name: str, frame: Frame) -> "TrackedFrame":
        people = (tracks.ids, tracks.boxes, tracks.scores, tracks.detections)
        ids, boxes, scores, detections = (tensor.cpu() for tensor in people)
        return cls(ids, boxes, scores, detections, name, frame.number, frame.time, frame.image)

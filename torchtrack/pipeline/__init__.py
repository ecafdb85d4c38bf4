"""From sources through a detector and a tracker to results."""

from torchtrack.pipeline.frames import TrackedFrame
from torchtrack.pipeline.job import track

__all__ = ["TrackedFrame", "track"]

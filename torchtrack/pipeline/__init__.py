"""From sources through a detector and a tracker to results."""

from torchtrack.pipeline.api import track
from torchtrack.pipeline.frames import TrackedFrame

__all__ = ["TrackedFrame", "track"]

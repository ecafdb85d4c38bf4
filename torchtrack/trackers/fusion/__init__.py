"""`fusion`, torchtrack's own method."""

from torchtrack.trackers.fusion.consensus import ConsensusShift
from torchtrack.trackers.fusion.image import FusionTracker

__all__ = ["ConsensusShift", "FusionTracker"]

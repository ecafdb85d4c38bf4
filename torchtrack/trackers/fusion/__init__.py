"""`fusion`, torchtrack's own method."""

from torchtrack.trackers.fusion.consensus import ConsensusShift
from torchtrack.trackers.fusion.floor import FloorFusionTracker
from torchtrack.trackers.fusion.grouping import ViewGrouping
from torchtrack.trackers.fusion.image import FusionTracker

__all__ = ["ConsensusShift", "FloorFusionTracker", "FusionTracker", "ViewGrouping"]

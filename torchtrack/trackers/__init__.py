"""The tracking methods as pure steps, the stages that they share, and `Tracker`, which holds their state."""

from torchtrack.trackers.appearance import AppearanceMemory
from torchtrack.trackers.fusion import ConsensusShift, FusionTracker
from torchtrack.trackers.quality import DetectionQuality
from torchtrack.trackers.results import TrackBatch, Tracks
from torchtrack.trackers.slots import SlotLifeCycle
from torchtrack.trackers.step import Observation, SlotTracks
from torchtrack.trackers.tracker import Tracker

__all__ = [
    "AppearanceMemory",
    "ConsensusShift",
    "DetectionQuality",
    "FusionTracker",
    "Observation",
    "SlotLifeCycle",
    "SlotTracks",
    "TrackBatch",
    "Tracker",
    "Tracks",
]

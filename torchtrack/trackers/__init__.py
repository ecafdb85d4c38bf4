"""The tracking methods as pure steps, the stages that they share, and `Tracker`, which holds their state."""

from torchtrack.trackers.appearance import AppearanceMemory
from torchtrack.trackers.bayes import (
    BayesTracker,
    CameraFollower,
    ClassifierFactor,
    DetectorFactor,
    OcclusionFactor,
    PredictionFactor,
    ScenePriors,
)
from torchtrack.trackers.carrier import BoxCarrier
from torchtrack.trackers.choice import BehaviourFilter, ChoiceTracker, TemplateCorrelation
from torchtrack.trackers.crowd import CrowdTracker
from torchtrack.trackers.fusion import ConsensusShift, FloorFusionTracker, FusionTracker, ViewGrouping
from torchtrack.trackers.gallery import Gallery
from torchtrack.trackers.movement import MovementTracker, TargetState
from torchtrack.trackers.occupancy import BodyLikelihood, OccupancyTracker
from torchtrack.trackers.quality import DetectionQuality
from torchtrack.trackers.results import FloorTracks, TrackBatch, Tracks
from torchtrack.trackers.rig_tracker import RigTracker
from torchtrack.trackers.slots import SlotLifeCycle
from torchtrack.trackers.step import (
    FloorSlots,
    FrameObservation,
    FrameStep,
    Observation,
    RigFrames,
    RigObservation,
    SlotTracks,
)
from torchtrack.trackers.tracker import Tracker

__all__ = [
    "AppearanceMemory",
    "BayesTracker",
    "BehaviourFilter",
    "BodyLikelihood",
    "BoxCarrier",
    "CameraFollower",
    "ChoiceTracker",
    "ClassifierFactor",
    "ConsensusShift",
    "CrowdTracker",
    "DetectionQuality",
    "DetectorFactor",
    "FloorFusionTracker",
    "FloorSlots",
    "FloorTracks",
    "FrameObservation",
    "FrameStep",
    "FusionTracker",
    "Gallery",
    "MovementTracker",
    "Observation",
    "OcclusionFactor",
    "OccupancyTracker",
    "PredictionFactor",
    "RigFrames",
    "RigObservation",
    "RigTracker",
    "ScenePriors",
    "SlotLifeCycle",
    "SlotTracks",
    "TargetState",
    "TemplateCorrelation",
    "TrackBatch",
    "Tracker",
    "Tracks",
    "ViewGrouping",
]

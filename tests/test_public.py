"""The public surface. A name here is kept for good, so add one on purpose and take none away."""

import importlib
import pkgutil

import pytest

import torchtrack

PUBLIC = {
    "torchtrack": """
        FloorTracks InputError InputWarning RigTracker TrackBatch TrackedFrame Tracker Tracks forecast read_camera
        track
    """,
    "torchtrack.detectors": """
        CascadeDetector Detections Detector FieldDetector HuggingFaceDetector NetworkEmbedder TorchvisionDetector
    """,
    "torchtrack.features": """
        CameraMotion ColourDescriptor LineHistograms MotionEdges MotionPatterns MovementFeatures PatternFlow
        SpaceTimeGradients SusanEdges make_thumbnails
    """,
    "torchtrack.fields": "BoxesToField CornerField FieldSearch FieldToBoxes OccupancyMap Peaks",
    "torchtrack.filters": "Assignment Belief KalmanFilter ParticleFilter Particles match sinkhorn",
    "torchtrack.geometry": """
        BackProjection BodyLocus BoxFooting BoxOverlap Camera Occlusion Projection make_camera pairwise_iou
        stack_cameras
    """,
    "torchtrack.io": "BoxRows Frame Source load_detector open_source read_camera read_detections read_tracks",
    "torchtrack.metrics": "Tally evaluate evaluate_boxes evaluate_ground",
    "torchtrack.models": """
        CrossNestedLogit CrowdModel DivergenceEmission Forecaster GaussianEmission HiddenMarkovModel MultinomialLogit
        NestedLogit OnlineForest RandomForest Walkers WalkingModel
    """,
    "torchtrack.offline": "BoxRefiner FloorRefiner",
    "torchtrack.pipeline": "TrackedFrame track",
    "torchtrack.report": "write_report",
    "torchtrack.simulation": "Scenario simulate",
    "torchtrack.trackers": """
        AppearanceMemory BayesTracker BehaviourFilter BodyLikelihood BoxCarrier CameraFollower ChoiceTracker
        ClassifierFactor ConsensusShift CrowdTracker DetectionQuality DetectorFactor FloorFusionTracker FloorSlots
        FloorTracks FrameObservation FrameStep FusionTracker Gallery MovementTracker Observation OcclusionFactor
        OccupancyTracker PredictionFactor RigFrames RigObservation RigTracker ScenePriors SlotLifeCycle SlotTracks
        TargetState TemplateCorrelation TrackBatch Tracker Tracks ViewGrouping
    """,
    "torchtrack.training": "Estimates estimate train_cascade train_crowd train_detector",
    "torchtrack.workflows": "adapt calibrate train_tracker",
    "torchtrack.deploy": "export",
    "torchtrack.cli": "main",
}


def test_every_package_is_listed():
    packages = {f"torchtrack.{one.name}" for one in pkgutil.iter_modules(torchtrack.__path__) if one.ispkg}
    assert packages | {"torchtrack"} == set(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_package_offers_what_is_listed(name):
    package = importlib.import_module(name)
    assert sorted(package.__all__) == PUBLIC[name].split()
    assert all(callable(getattr(package, member)) for member in package.__all__)

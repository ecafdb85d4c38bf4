"""The dynamic Bayes network of Klinger, Rottensteiner and Heipke (2014)."""

from torchtrack.trackers.bayes.classifier import ClassifierFactor
from torchtrack.trackers.bayes.factors import DetectorFactor, OcclusionFactor, PredictionFactor
from torchtrack.trackers.bayes.priors import ScenePriors
from torchtrack.trackers.bayes.tracker import BayesTracker
from torchtrack.trackers.bayes.viewpoint import CameraFollower

__all__ = [
    "BayesTracker",
    "CameraFollower",
    "ClassifierFactor",
    "DetectorFactor",
    "OcclusionFactor",
    "PredictionFactor",
    "ScenePriors",
]

"""The forests, and the stages of `bayes`."""

import torch

from tests.helpers import random_boxes, room_cameras
from tests.stages.core import Stage
from tests.stages.movement import textures
from torchtrack import models
from torchtrack.geometry import stack_cameras
from torchtrack.trackers import FrameObservation, bayes

SIZE = torch.tensor([[320.0, 240.0]])
PEOPLE = torch.tensor([[40.0, 60, 80, 170], [62, 70, 108, 200], [200, 50, 235, 150], [130, 66, 172, 185]])


def fitted_forest(features):
    samples = torch.rand(60, features, generator=torch.Generator().manual_seed(0))
    return models.RandomForest.fit(samples, (samples - 0.5).prod(1) > 0, trees=2, depth=3)


def online_forest():
    return models.OnlineForest(3, trees=2, depth=3, queue=8)


def online_inputs(batch, count):
    forest = online_forest()
    state = forest.init_state(batch, 3)
    for _ in range(2):
        state = forest.learn(state, torch.rand(batch, 12, 3), torch.randint(3, (batch, 12)))
    return state, torch.rand(batch, count, 3)


def feet(batch, count):
    return 60 + 100 * torch.rand(batch, 3, count, 2)


def prediction_inputs(batch, count):
    root = 30 * torch.randn(batch, 3, 2, 2)
    return feet(batch, count), feet(batch, 1)[:, :, 0], root @ root.mT + 200 * torch.eye(2)


def occlusion_inputs(batch, count):
    return random_boxes(batch, 3, count, extent=30), random_boxes(batch, 3, extent=30), torch.rand(batch, 3) > 0.2


def detector_inputs(batch, count):
    boxes = PEOPLE[:1] + torch.randn(batch, count, 4)
    places, sides = (torch.tensor(usual) + 3 * torch.randn(batch, 3, 5, 2) for usual in ([60.0, 170], [40.0, 100]))
    return places, sides, boxes, torch.rand(batch, 3, count)


def classifier():
    return bayes.ClassifierFactor(trees=2, depth=2, queue=10)


def classifier_inputs(batch, count):
    stage, frames = classifier(), (textures(batch, 24, 32), SIZE.repeat(batch, 1))
    known = feet(batch, 1)[:, :, 0], torch.full((batch, 3), 60.0), torch.ones(batch, 3, dtype=torch.bool)
    trees = stage.learn(stage.init_state(batch, 3), *frames, *known)
    return trees, *frames, feet(batch, count), 50 + torch.rand(batch, 3, count)


def priors():
    made = bayes.ScenePriors()
    made.places, made.windows, made.scores = map(fitted_forest, (2, 4, 1))
    return made


def observe(batch, time, who):
    """The camera pans."""
    images, yes = textures(batch, 36, 60)[..., 8 - time : 56 - time].clone(), torch.ones(batch, dtype=torch.bool)
    boxes = PEOPLE[who] + torch.tensor([7.0, 0, 7, 0]) * time + torch.randn(batch, len(who), 4)
    scores, dt = 0.9 - torch.rand(batch, len(who)) / 20, 0.11 + torch.rand(batch) / 50
    return FrameObservation(boxes, scores, dt, images, SIZE.repeat(batch, 1), yes, yes.clone())


def follower():
    made = bayes.CameraFollower(rows=18, columns=24)
    made.motion.levels = made.motion.iterations = 1
    return made


def follower_inputs(batch, count):
    stage = follower()
    cameras = stack_cameras(room_cameras(1))
    view = stage.place(
        stage.init_state(batch), cameras._make(map(torch.Tensor.float, cameras)), torch.arange(batch) == 1
    )
    view, _ = stage(view, observe(batch, 0, [0, 1, 2]), torch.rand(batch, 3))
    return view, observe(batch, 1, [0, 1, 2, 3][:count]), torch.rand(batch, count)


def tracker():
    made = bayes.BayesTracker(rows=36, columns=48)
    made.follower, made.network.classifier, made.network.priors.places = follower(), classifier(), fitted_forest(2)
    made.network.assignment.iterations = 4
    return made


def tracker_inputs(batch, count):
    """Return a state in the middle of a scene, and a frame with people found, missed and new."""
    step = tracker()
    state = step.init_state(batch, 5)
    for time in (0, 1):
        state, _ = step(state, observe(batch, time, [0, 1, 2]))
    return state, observe(batch, 2, [0, 3, 1, 1][:count])


STAGES = {
    "PredictionFactor": Stage(bayes.PredictionFactor, prediction_inputs),
    "OcclusionFactor": Stage(lambda: bayes.OcclusionFactor(0.5), occlusion_inputs),
    "DetectorFactor": Stage(bayes.DetectorFactor, detector_inputs),
    "ClassifierFactor": Stage(classifier, classifier_inputs),
    "ScenePriors": Stage(
        priors,
        lambda batch, count: (feet(batch, count), SIZE.repeat(batch, 1)),
        {"parameters": "two of its forests act in validate; RandomForest's case covers them"},
    ),
    "CameraFollower": Stage(follower, follower_inputs),
    "BayesTracker": Stage(
        tracker,
        tracker_inputs,
        {"parameters": "neutral priors have no tests to move; tests/trackers/test_bayes.py has the method's own"},
    ),
    "RandomForest": Stage(lambda: fitted_forest(3), lambda batch, count: (torch.rand(batch, count, 3),)),
    "OnlineForest": Stage(online_forest, online_inputs),
}

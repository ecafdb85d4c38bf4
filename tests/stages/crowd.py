"""The stages of the crowd method."""

import torch

from tests.helpers import texture
from tests.stages.core import Stage
from torchtrack import features, models, trackers
from torchtrack.features.motion_patterns import pattern_of
from torchtrack.trackers.step import FrameObservation

WIDTH, HEIGHT = 32, 32


def random_patterns(*shape):
    factors = 0.4 * torch.randn(*shape, 3, 5)
    return pattern_of(0.1 * torch.randn(*shape, 3), factors @ factors.mT)


def clip(batch, frame):
    return torch.stack([texture(HEIGHT, WIDTH + 8, seed)[..., 8 - frame :][..., :WIDTH] for seed in range(batch)])


def frame_pair(batch, count):
    return clip(batch, 0)[:, :1].clone(), clip(batch, count // 4)[:, :1] * 0.99


def gaussian_emission():
    factors = torch.randn(2, 3, 2, 4)
    return models.GaussianEmission(torch.randn(2, 3, 2), factors @ factors.mT + torch.eye(2))


def hmm():
    return models.HiddenMarkovModel(gaussian_emission(), torch.rand(2, 3), torch.rand(2, 3, 3))


def crowd_model():
    with torch.random.fork_rng():
        torch.manual_seed(1)
        model = models.CrowdModel(WIDTH, HEIGHT, side=16, frames=2, states=2)
        emission = models.DivergenceEmission(random_patterns(4, 1).lerp(random_patterns(4, 2), 0.2), least_spread=3.0)
        model.hmm = models.HiddenMarkovModel(emission, torch.rand(4, 2), torch.rand(4, 2, 2))
    return model


def crowd_model_inputs(batch, count):
    outlook = crowd_model().init_state(batch)
    outlook = outlook._replace(sums=random_patterns(batch, 4), elapsed=outlook.elapsed + 1)
    return outlook, *frame_pair(batch, count), torch.full((batch,), 0.04)


def crowd_tracker():
    return trackers.CrowdTracker(crowd_model(), particles=4)


def tracker_inputs(batch, count):
    boxes = torch.tensor([[4.0, 3, 14, 24], [7, 4, 17, 26], [20, 6, 29, 28], [21, 1, 27, 9]])

    def observe(frame, count):
        seen, flags = (boxes + torch.rand(batch, 4, 4))[:, :count], torch.ones(batch, dtype=torch.bool)
        size, scores = torch.tensor([[WIDTH, HEIGHT]] * batch).float(), 0.9 + 0.05 * torch.rand(batch, count)
        return FrameObservation(seen, scores, torch.full((batch,), 0.05), clip(batch, frame), size, flags, flags)

    tracker = crowd_tracker()
    state, _ = tracker(tracker.init_state(batch, 4), observe(0, 2))
    state, _ = tracker(state, observe(1, 2))
    state, _ = tracker(state, observe(2, 0))
    # A point on the background is known by exactly its least worth, where the weights have a kink.
    templates = state.templates._replace(usual=state.templates.usual / 5, known=0.99 * state.templates.known)
    state = state._replace(templates=templates)
    return state, observe(3, count)


_START = "the first state's probability acts in init_state; HiddenMarkovModel's case covers it"

STAGES = {
    "SpaceTimeGradients": Stage(lambda: features.SpaceTimeGradients(levels=2), frame_pair),
    "MotionPatterns": Stage(
        features.MotionPatterns, lambda batch, count: (*frame_pair(batch, count), 1 + torch.rand(batch))
    ),
    "PatternFlow": Stage(features.PatternFlow, lambda batch, count: (random_patterns(batch, count),)),
    "GaussianEmission": Stage(gaussian_emission, lambda batch, count: (torch.randn(batch, 2, count, 2),)),
    "DivergenceEmission": Stage(
        lambda: models.DivergenceEmission(random_patterns(2, 3)),
        lambda batch, count: (random_patterns(batch, 2, count),),
    ),
    "HiddenMarkovModel": Stage(
        hmm, lambda batch, count: (torch.randn(batch, 2, 5, 2), torch.tensor([[count, count // 2]] * batch))
    ),
    "CrowdModel": Stage(crowd_model, crowd_model_inputs, {"parameters": _START}),
    "CrowdTracker": Stage(
        crowd_tracker, tracker_inputs, {"parameters": f"{_START}; tests/trackers/test_crowd.py checks all others"}
    ),
}

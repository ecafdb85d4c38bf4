"""The choice models, the forecaster, and the stages of `choice`."""

import torch

from tests.stages.core import Stage, rigs, smooth_maps
from torchtrack import models, trackers
from torchtrack.geometry import Camera
from torchtrack.trackers.choice.patches import integrate

NESTS = {"a": [0, 1], "b": [1, 2, 3]}
COEFFICIENTS = {"x": 0.5, "y": -1.0}


def choices(batch, count):
    return torch.randn(batch, count, 5, 2), torch.rand(batch, count, 5) > 0.2


def walkers(batch, count):
    places, velocities, destinations = torch.randn(3, batch, count, 2).unbind()
    return (models.Walkers(places, 1 + velocities / 3, 5 * destinations, torch.ones(batch, count, dtype=torch.bool)),)


def histories(batch, count):
    steps = 0.1 + torch.randn(batch, count, 8, 2) / 50
    return torch.randn(batch, count, 1, 2) + steps.cumsum(2), torch.ones(batch, count, dtype=torch.bool), 2


def with_nests():
    return models.WalkingModel([-0.04, -0.03, -0.9, -1.0, -1.0], [2.0, 1.2, 1.5, 1.3])


def correlation_inputs(batch, count):
    integrals, corners = integrate(10 * smooth_maps(batch, 1, 2) - 5), 0.2 + 0.3 * torch.rand(batch, 1, count, 2)
    boxes = torch.cat([corners, corners + 0.3], 3)
    return integrals, boxes, trackers.TemplateCorrelation(4, 3, 2).read(integrals, boxes + 0.03)


def walked(trails):
    """Give `trails` a past of three seconds' walking."""
    moves = torch.tensor([0.1, 0.02]) + torch.randn_like(trails.places) / 50
    places = trails.places - moves.cumsum(-2) + moves[..., :1, :]
    return trails._make([places, trails.lags + 0.002, trails.ages + 3])  # no lag on a kink of the interpolation


def small_tracker():
    tracker = trackers.ChoiceTracker(grid_points=40, min_fit=0.05, full_refresh=0.01, rows=24, columns=32)
    tracker.hypotheses_a_slot, tracker.pool.grid.lattice = 2, 16
    tracker.people.footing.iterations = 1
    tracker.colours.bins, tracker.embedding_size = 2, 32
    return tracker


def tracker_inputs(batch, count):
    tracker, cameras = small_tracker(), Camera(*(field[:, :1] for field in rigs(batch)))
    background, figure = smooth_maps(batch, 1, 3) / 10, torch.zeros(24, 32)
    figure[7:17, 14:18] = 0.7

    def observe(strength):
        images = background + strength * figure * (1 + smooth_maps(batch, 1, 3) / 5)
        active = torch.ones(batch, 1, dtype=torch.bool)
        return trackers.RigFrames(cameras, active, images, 0.11 + torch.rand(batch) / 50)

    state = tracker.init_state(cameras, 3)
    for strength in (0, 1):
        state, _ = tracker(state, observe(strength))
    state = state._replace(hypotheses=state.hypotheses._replace(trails=walked(state.hypotheses.trails)))
    return state, observe(count > 0)


STAGES = {
    "MultinomialLogit": Stage(lambda: models.MultinomialLogit("xy").assign(COEFFICIENTS), choices),
    "NestedLogit": Stage(lambda: models.NestedLogit("xy", 5, {"a": [0, 1]}).assign(COEFFICIENTS), choices),
    "CrossNestedLogit": Stage(
        lambda: models.CrossNestedLogit("xy", 5, NESTS, fit_memberships=True).assign(COEFFICIENTS | {"mu_a": 2.0}),
        choices,
    ),
    "WalkingModel": Stage(with_nests, walkers),
    "Forecaster": Stage(lambda: models.Forecaster(with_nests()), histories),
    "TemplateCorrelation": Stage(
        lambda: trackers.TemplateCorrelation(4, 3, 2),
        correlation_inputs,
        {"parameters": "memory acts in update; tests/trackers/test_choice.py covers both"},
    ),
    "BehaviourFilter": Stage(
        trackers.BehaviourFilter,
        lambda batch, count: (walked(trackers.BehaviourFilter().start(torch.randn(batch, count, 2))),),
    ),
    "ChoiceTracker": Stage(
        small_tracker,
        tracker_inputs,
        {"parameters": "most are FloorFusionTracker's, which has its case; tests/trackers/test_choice.py has the rest"},
    ),
}

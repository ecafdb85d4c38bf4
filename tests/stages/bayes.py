"""The forests, and the stages of `bayes`."""

import torch

from tests.stages.core import Stage
from torchtrack import models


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


STAGES = {
    "RandomForest": Stage(lambda: fitted_forest(3), lambda batch, count: (torch.rand(batch, count, 3),)),
    "OnlineForest": Stage(online_forest, online_inputs),
}

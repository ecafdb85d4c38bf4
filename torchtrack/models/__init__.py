"""Statistical models as modules."""

from torchtrack.models.crowd import CrowdModel
from torchtrack.models.emissions import DivergenceEmission, GaussianEmission
from torchtrack.models.forecasting import Forecaster
from torchtrack.models.forest import OnlineForest, RandomForest
from torchtrack.models.hmm import HiddenMarkovModel
from torchtrack.models.logit import CrossNestedLogit, MultinomialLogit, NestedLogit
from torchtrack.models.walking import Walkers, WalkingModel

__all__ = [
    "CrossNestedLogit",
    "CrowdModel",
    "DivergenceEmission",
    "Forecaster",
    "GaussianEmission",
    "HiddenMarkovModel",
    "MultinomialLogit",
    "NestedLogit",
    "OnlineForest",
    "RandomForest",
    "Walkers",
    "WalkingModel",
]

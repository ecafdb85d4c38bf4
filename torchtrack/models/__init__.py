"""Statistical models as modules."""

from torchtrack.models.crowd import CrowdModel
from torchtrack.models.emissions import DivergenceEmission, GaussianEmission
from torchtrack.models.hmm import HiddenMarkovModel

__all__ = ["CrowdModel", "DivergenceEmission", "GaussianEmission", "HiddenMarkovModel"]

"""`choice`, the method of Antonini et al. (2004)."""

from torchtrack.trackers.choice.behaviour import BehaviourFilter
from torchtrack.trackers.choice.correlation import TemplateCorrelation
from torchtrack.trackers.choice.tracker import ChoiceTracker

__all__ = ["BehaviourFilter", "ChoiceTracker", "TemplateCorrelation"]

"""`movement`: the target framework of Negri and Garayalde (2017)."""

from torchtrack.trackers.movement.states import TargetState
from torchtrack.trackers.movement.tracker import MovementTracker

__all__ = ["MovementTracker", "TargetState"]

"""`occupancy`, the method of Hu, Mutlu and Lanz (2013)."""

from torchtrack.trackers.occupancy.likelihood import BodyLikelihood
from torchtrack.trackers.occupancy.tracker import OccupancyTracker

__all__ = ["BodyLikelihood", "OccupancyTracker"]

"""The `crowd` method (Kratz and Nishino 2012): follow chosen people by the learned motion of the crowd around them."""

from torchtrack.trackers.crowd.tracker import CrowdTracker

__all__ = ["CrowdTracker"]

"""Random forests as tensors: one that is fitted once, and one that learns as it runs."""

from torchtrack.models.forest.batch import RandomForest
from torchtrack.models.forest.online import OnlineForest, OnlineTrees

__all__ = ["OnlineForest", "OnlineTrees", "RandomForest"]

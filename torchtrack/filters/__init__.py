"""Estimation and assignment, shared by every method."""

from torchtrack.filters.assignment import Assignment, match, sinkhorn
from torchtrack.filters.kalman import Belief, KalmanFilter

__all__ = ["Assignment", "Belief", "KalmanFilter", "match", "sinkhorn"]

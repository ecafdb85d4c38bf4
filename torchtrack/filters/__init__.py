"""Estimation and assignment, shared by every method."""

from torchtrack.filters.assignment import Assignment, match, sinkhorn
from torchtrack.filters.kalman import Belief, KalmanFilter
from torchtrack.filters.particles import ParticleFilter, Particles

__all__ = ["Assignment", "Belief", "KalmanFilter", "ParticleFilter", "Particles", "match", "sinkhorn"]

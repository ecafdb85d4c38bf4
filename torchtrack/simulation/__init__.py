"""Seeded scenes of people walking and crossing, with video, detections and truth."""

from torchtrack.simulation.scene import Scenario, simulate

__all__ = ["Scenario", "simulate"]

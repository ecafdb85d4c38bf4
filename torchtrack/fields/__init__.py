"""Maps over the floor, and their modes."""

from torchtrack.fields.occupancy import OccupancyMap
from torchtrack.fields.peaks import Peaks

__all__ = ["OccupancyMap", "Peaks"]

"""Maps over the image or the floor, and their modes."""

from torchtrack.fields.gaussian import BoxesToField, FieldToBoxes
from torchtrack.fields.occupancy import OccupancyMap
from torchtrack.fields.peaks import Peaks

__all__ = ["BoxesToField", "FieldToBoxes", "OccupancyMap", "Peaks"]

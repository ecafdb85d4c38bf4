"""Maps over the image or the floor, and their modes."""

from torchtrack.fields.corners import CornerField
from torchtrack.fields.gaussian import BoxesToField, FieldToBoxes
from torchtrack.fields.occupancy import OccupancyMap
from torchtrack.fields.peaks import Peaks
from torchtrack.fields.search import FieldSearch

__all__ = ["BoxesToField", "CornerField", "FieldSearch", "FieldToBoxes", "OccupancyMap", "Peaks"]

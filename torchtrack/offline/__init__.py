"""Better tracks from hindsight."""

from torchtrack.offline.boxes import BoxRefiner
from torchtrack.offline.floor import FloorRefiner

__all__ = ["BoxRefiner", "FloorRefiner"]

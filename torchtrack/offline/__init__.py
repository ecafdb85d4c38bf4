"""Better tracks from hindsight."""

from torchtrack.offline.boxes import BoxRefiner

__all__ = ["BoxRefiner"]

"""What a job is to do with its sources, and the check that they allow it."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch

from torchtrack.errors import InputError
from torchtrack.io.rig import Rig
from torchtrack.pipeline.methods import METHODS
from torchtrack.pipeline.opening import Unit, is_live, sources_of
from torchtrack.trackers.step import FrameStep

logger = logging.getLogger(__name__)


class Plan(NamedTuple):
    method: str
    settings: Mapping[str, Any]  # of the method's step and of its tracker
    model: Path | None
    given_starts: bool
    detect_every: int
    offline: bool
    device: torch.device
    compile: bool

    @property
    def uses_boxes(self) -> bool:
        return getattr(METHODS[self.method][1], "uses_boxes", True)

    @property
    def needs_floor(self) -> bool:
        return METHODS[self.method][0] is None

    @property
    def wants_floor(self) -> bool:
        return getattr(METHODS[self.method][0], "wants_floor", False)

    def check(self, units: Sequence[Unit]) -> None:
        """Refuse the `units` that this cannot be done with."""
        method, (in_image, on_floor) = self.method, METHODS[self.method]
        for unit in units:
            if isinstance(unit, Rig) and on_floor is None and len(unit.cameras) > 1:
                raise InputError(f"{unit.name}: is a rig of several cameras, and {method} follows people in one")
            if isinstance(unit, Rig) and unit.cameras[0].poses and not self.wants_floor:
                raise InputError(f"--poses is for --method bayes, not {method}")
            if method == "occupancy" and len(sources_of(unit)) == 1:
                logger.warning("%s: one camera gives occupancy no depth, so expect many false tracks", unit.name)
            if is_live(unit) and self.offline:
                raise InputError(f"{unit.name}: is live, and --offline needs an end; record the stream first")
        uses_frames = not self.uses_boxes or (in_image is not None and issubclass(in_image, FrameStep))
        for source in (source for unit in units for source in sources_of(unit)):
            if source.read_images is None and uses_frames:
                raise InputError(f"{source.path}: has no images, and {method} works on the images themselves")
            if source.read_images is None and self.detect_every > 1:
                raise InputError(f"{source.path}: has no images, and --detect-every carries people by their pixels")
        if self.detect_every > 1 and (self.given_starts or not self.uses_boxes):
            without = "--start" if self.given_starts else method
            raise InputError(f"{without} uses no detector, so --detect-every does not apply")

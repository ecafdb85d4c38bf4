"""A video's motion patterns, kept on disk so that memory does not grow with its length."""

import logging
import math
import time
from contextlib import closing
from pathlib import Path

import torch
from torch import Tensor
from torch.utils.data import Dataset

from torchtrack.errors import InputError
from torchtrack.features.space_time import halve, to_grey
from torchtrack.io.prefetch import prefetch
from torchtrack.io.sources import Source
from torchtrack.io.video import Image
from torchtrack.models.crowd import CrowdModel
from torchtrack.trackers.pixels import shrink

logger = logging.getLogger(__name__)

_FEWEST_VIEWS = 16  # whose median is the scene
_STRETCH = 32  # cuboids; EM takes each stretch as a sequence of its own
_REPORT_INTERVAL = 30.0  # seconds


def check_length(source: Source, frames: int | None, cuboid: int) -> None:
    """Refuse a `source` of this many `frames`, if they are known, that does not fill one `cuboid`."""
    if frames and frames < max(2, cuboid):
        needed = f"a crowd model needs at least one cuboid of {max(2, cuboid)}"
        raise InputError(f"{source.path}: is too short: it has {frames} frame{'s' * (frames != 1)}, and {needed}")


class Cuboids(Dataset[Tensor]):
    """Stretches of patterns (tubes, cuboids, 9), as the `model` sees them, in files in a `folder`."""

    def __init__(self, model: CrowdModel, folder: Path) -> None:
        self.model, self.folder = model, folder
        self.count = 0  # cuboids in each tube
        self.stills: list[Image] = []  # the grey frame at the start of each of the first stretch's cuboids
        self._stretches = self._frames = 0
        self._views: list[Tensor] = []  # from all over the sources
        self._stride = 1

    def __len__(self) -> int:
        return self._stretches

    def __getitem__(self, index: int) -> Tensor:
        return torch.load(self.folder / f"{index}.pt", weights_only=True)

    @torch.no_grad()
    def read(self, source: Source, deadline: float = math.inf) -> None:
        """Add a source's cuboids, up to the first that ends after the `deadline` on `time.monotonic`'s clock."""
        model, before, reported = self.model, self.count, time.monotonic()
        check_length(source, source.length, model.frames)
        outlook = fresh = model.init_state(1)
        stretch: list[Tensor] = []
        previous, last_time, number = None, 0.0, 0
        with closing(prefetch(source.frames(), 4)) as frames:
            for number, now, image in frames:
                pixels = torch.from_numpy(image).to(fresh.sums.device).permute(2, 0, 1)
                small = shrink([pixels], model.rows, model.columns)
                grey, dt = to_grey(small), small.new_tensor([now - last_time])
                if previous is None:
                    previous, dt = grey, 0 * dt
                outlook, complete = model.accumulate(outlook, previous, grey, dt)
                previous, last_time = grey, now
                self._keep_view(small)
                if not self._stretches and len(self.stills) == len(stretch):
                    self.stills.append((255 * grey[0, 0]).byte().numpy(force=True))
                if complete:
                    stretch.append(outlook.sums[0] / outlook.elapsed)
                    outlook = fresh
                    if len(stretch) == _STRETCH:
                        self._store(stretch)
                    if time.monotonic() > deadline:
                        logger.info("%s: the time allows for its first %d frames", source.path, number)
                        break
                if time.monotonic() - reported > _REPORT_INTERVAL:
                    reported = time.monotonic()
                    logger.info("%s: read %d of %s frames", source.path, number, source.length or "its")
        check_length(source, max(number, 1), model.frames)
        if self.count == before and not stretch:  # its frames are one more than the steps between them
            stretch.append(outlook.sums[0] / outlook.elapsed.clamp_min(1e-3))
        self._store(stretch)
        model.scene.copy_(torch.cat(self._views).median(0, keepdim=True).values)
        model.knows_scene.fill_(1.0)

    def _keep_view(self, image: Tensor) -> None:
        if self._frames % self._stride == 0:
            self._views.append(halve(image))
        if len(self._views) == 2 * _FEWEST_VIEWS:
            self._views, self._stride = self._views[::2], 2 * self._stride
        self._frames += 1

    def _store(self, stretch: list[Tensor]) -> None:
        if stretch:
            with (self.folder / f"{self._stretches}.pt").open("wb") as file:
                torch.save(torch.stack(stretch, 1).cpu(), file)
            self._stretches, self.count = self._stretches + 1, self.count + len(stretch)
            stretch.clear()

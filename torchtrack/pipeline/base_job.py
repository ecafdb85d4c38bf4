"""What tracking and detecting share: open this process's sources, and run them in batches."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import torch

from torchtrack.detectors import Detector
from torchtrack.errors import InputError
from torchtrack.io.live import StreamSettings, Switchboard
from torchtrack.io.rig import Rig
from torchtrack.io.sources import Source
from torchtrack.pipeline.batches import BatchRun, Progress
from torchtrack.pipeline.frames import IDLE, Step
from torchtrack.pipeline.opening import AnyPath, Unit, check_reached, is_remote, list_sources, open_units, sources_of
from torchtrack.pipeline.plugins import plugin_file
from torchtrack.pipeline.settings import (
    DEFAULT_DETECTOR,
    GIVEN,
    AnyDetector,
    choose_device,
    detector_loader,
    split_settings,
)
from torchtrack.pipeline.sharding import Shard


class BaseJob:
    """Everything is checked when a job is made. Networks load, and runs are set up, only when they are needed.

    See `torchtrack.track` for most arguments. A `shard` takes its share of the sources, in batches of size `batch`.
    """

    command: str
    offline = False

    def __init__(
        self,
        sources: Sequence[AnyPath | int],
        *,
        detector: AnyDetector = None,
        detections: AnyPath | None = None,
        calibration: AnyPath | None = None,
        poses: AnyPath | None = None,
        units: str | None = None,
        fps: float | None = None,
        device: str | torch.device | None = None,
        detector_settings: Mapping[str, Any] | None = None,
        stream_settings: Mapping[str, Any] | None = None,
        shard: Shard | None = None,
        batch: int | None = None,
    ) -> None:
        self._load_detector = cache(detector_loader(detector, detector_settings or {}))
        (stream_options,) = split_settings("stream_settings", stream_settings or {}, StreamSettings)
        self.switchboard, self.progress = Switchboard(StreamSettings(**stream_options)), Progress()
        self.listed, self.device = list_sources(sources), (shard or Shard()).own_device(choose_device(device))
        cut = shard.batches(len(self.listed), batch, self.device) if shard else [range(len(self.listed))]
        self._batch_of = {self.listed[index].name: number for number, own in enumerate(cut) for index in own}
        self.is_whole = len(self._batch_of) == len(self.listed)

        own = [one for one in self.listed if one.name in self._batch_of]
        self.units = open_units(own, self.switchboard, detections, calibration, poses, units, fps, detector == GIVEN)
        check_reached(self.units, self.is_whole)
        if detector not in (None, GIVEN) and own and all(source.read_images is None for source in self.sources):
            raise InputError(f"{self.sources[0].path}: has no images for a detector to look at; use --detector {GIVEN}")

        # What the results depend on, besides the sources. A file counts by its content, wherever it lies.
        self.files: list[Path] = []
        self.settings: dict[str, Any] = {"detector_settings": dict(detector_settings or {})}
        self._depend_on("detector", DEFAULT_DETECTOR if detector is None else detector)

    @property
    def rigs(self) -> list[Rig]:
        return [unit for unit in self.units if isinstance(unit, Rig)]

    @property
    def sources(self) -> list[Source]:
        return [source for unit in self.units for source in sources_of(unit)]

    @property
    def length(self) -> int | None:
        """The number of frames that are left in all sources together, if each knows its own."""
        lengths = [source.length for source in self.sources]
        done = sum(sum(start.frames) for start in self.progress.starts.values())
        return None if None in lengths else sum(length or 0 for length in lengths) - done

    @cached_property
    def runs(self) -> list[BatchRun]:
        """The passes over the `units`, which are final from then on."""
        return self._make_runs()

    def load_networks(self) -> Detector | None:
        """Return the detector, or None if no source needs one."""
        if all(source.detections is not None for source in self.sources):
            return None
        return self._load_detector().to(self.device)

    def online(self, detector: Detector | None) -> Iterator[Step]:
        """Yield each step as it is done: batch after batch, or all at once where some come over the network."""
        passes = [run.online(detector) for run in self.runs]
        if any(map(is_remote, self.units)):
            passes = [_side_by_side(passes, self.switchboard.wait)]
        for steps in passes:
            yield from steps

    def _make_runs(self) -> list[BatchRun]:
        raise NotImplementedError

    def _batches(self, kind: Callable[[Unit], Hashable] = lambda _: None) -> list[list[Unit]]:
        """Return the units by batch. Those of another `kind` are kept apart."""
        batches: dict[Hashable, list[Unit]] = {}
        for unit in self.units:
            batches.setdefault((self._batch_of[unit.name], kind(unit)), []).append(unit)
        return list(batches.values())

    def _depend_on(self, setting: str, value: Any) -> None:
        file = plugin_file(value) or Path(str(value))
        if file.is_file():
            self.files.append(file)
            value = str(value).replace(str(file), "FILE")
        self.settings[setting] = value


def _side_by_side(passes: Sequence[Iterator[Step]], wait: Callable[[], None]) -> Iterator[Step]:
    running = list(passes)
    while running:
        idle = True
        for steps in list(running):
            if (step := next(steps, None)) is None:
                running.remove(steps)
            elif step is not IDLE:
                idle = False
                yield step
        if idle:
            wait()

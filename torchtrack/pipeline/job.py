"""A tracking job: everything is checked when it is made, and the networks load only when they are needed."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import torch

from torchtrack.detectors import Detector, NetworkEmbedder
from torchtrack.detectors.cascade import CascadeDetector
from torchtrack.detectors.embedders import embedder_loader
from torchtrack.errors import InputError
from torchtrack.io.rig import Rig
from torchtrack.io.sources import Source
from torchtrack.pipeline.crowd import check_start, started
from torchtrack.pipeline.frames import Step, with_skips_marked
from torchtrack.pipeline.grounding import AUTO, with_floor
from torchtrack.pipeline.methods import METHODS
from torchtrack.pipeline.opening import AnyPath, open_units, sources_of
from torchtrack.pipeline.plan import Plan
from torchtrack.pipeline.runs import make_runs
from torchtrack.pipeline.settings import GIVEN, choose_device, detector_loader
from torchtrack.trackers import Tracker
from torchtrack.trackers.stillness import StillnessCheck

COLOUR = "colour"


class Job:
    """See `torchtrack.track` for the arguments."""

    def __init__(
        self,
        sources: Sequence[AnyPath],
        *,
        method: str = "fusion",
        detector: str | Detector | None = None,
        detections: AnyPath | None = None,
        calibration: AnyPath | None = None,
        model: AnyPath | None = None,
        start: AnyPath | None = None,
        detect_every: int = 1,
        units: str | None = None,
        fps: float | None = None,
        embedder: str = COLOUR,
        offline: bool = False,
        device: str | torch.device | None = None,
        compile: bool = False,
        tracker_settings: Mapping[str, Any] | None = None,
        detector_settings: Mapping[str, Any] | None = None,
    ) -> None:
        if method not in METHODS:
            raise InputError(f"there is no method {method!r}; choose from {', '.join(METHODS)}")
        if not isinstance(detect_every, int) or detect_every < 1:
            raise InputError(f"detect_every must be a whole number, 1 or more, not {detect_every!r}")
        if embedder != COLOUR:
            embedder_loader(embedder)
        self._load_detector, self._embedder = detector_loader(detector, detector_settings or {}), embedder
        if any("://" in str(source) for source in sources):  # not repeated, as it may hold a password
            raise InputError("a source is a URL, but only files and folders can be read; record the stream first")
        self._load_detector, auto = cache(self._load_detector), calibration == AUTO
        calibration = None if auto else calibration
        opened = open_units([Path(path) for path in sources], detections, calibration, units, fps, detector == GIVEN)
        settings = dict(tracker_settings or {})
        if start is not None:
            check_start(method, opened, detector is not None or detections is not None, offline)
            opened, settings["given_starts"] = [started(opened[0], Path(start))], True
        self.units = opened
        self.offline, self.device = offline, choose_device(device)

        model = None if model is None else Path(model)
        self.plan = Plan(method, settings, model, start is not None, detect_every, offline, self.device, compile)
        self.plan.check(self.units)
        if detector not in (None, GIVEN) and all(source.read_images is None for source in self.sources):
            raise InputError(f"{self.sources[0].path}: has no images for a detector to look at; use --detector {GIVEN}")
        if (required := auto or self.plan.needs_floor) or self.plan.wants_floor:
            self.units = [self._with_floor(unit, optional=not required) for unit in self.units]
        self._runs = make_runs(self.units, self.plan)

    def _with_floor(self, unit: Source | Rig, optional: bool) -> Source | Rig:
        if isinstance(unit, Rig):
            return unit
        detector = self._load_detector().to(self.device) if unit.detections is None else None
        return with_floor(unit, detector, self.device, optional)

    @property
    def streams(self) -> list[Source]:
        return [unit for unit in self.units if isinstance(unit, Source)]

    @property
    def rigs(self) -> list[Rig]:
        return [unit for unit in self.units if isinstance(unit, Rig)]

    @property
    def sources(self) -> list[Source]:
        return [source for unit in self.units for source in sources_of(unit)]

    @property
    def length(self) -> int | None:
        """The number of frames in all sources together, if each knows its own."""
        lengths = [source.length for source in self.sources]
        return None if None in lengths else sum(length or 0 for length in lengths)

    def load_networks(self) -> Detector | None:
        """Give the trackers their embedder, and return the detector, or None if no source needs one."""
        if self._embedder != COLOUR:
            embedder = NetworkEmbedder(self._embedder).to(self.device)
            for run in self._runs:
                run.tracker.embedder = embedder
        if not self.plan.uses_boxes or all(source.detections is not None for source in self.sources):
            return None
        return self._load_detector().to(self.device)

    def online(self, detector: Detector | None) -> Iterator[Step]:
        """Yield each step as it is tracked."""
        for run in self._runs:
            steps = self._marked(run.online(detector))
            has_own_check = isinstance(run.tracker, Tracker) and run.tracker.stillness
            yield from _checked(steps) if isinstance(detector, CascadeDetector) and not has_own_check else steps

    def refined(self, images: bool) -> Iterator[Step]:
        """After `online`, yield the same steps with hindsight."""
        for run in self._runs:
            yield from self._marked(run.refined(images))

    def _marked(self, steps: Iterator[Step]) -> Iterator[Step]:
        for step in steps:
            yield with_skips_marked(step, self.plan.detect_every) if self.plan.detect_every > 1 else step


def _checked(steps: Iterator[Step]) -> Iterator[Step]:
    """Pass on the `steps`, and warn of each camera that moves before a cascade."""
    checks: dict[str, StillnessCheck] = {}
    for step in steps:
        for frame in step.frames:
            if frame.image is not None:
                check = checks.setdefault(f"{step.name}/{frame.name}", StillnessCheck(f"the cascade on {frame.name}"))
                check([torch.from_numpy(frame.image).permute(2, 0, 1)], [frame.time])
        yield step

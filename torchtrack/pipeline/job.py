"""A tracking job: everything is checked when it is made, and the networks load only when it runs."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import torch

from torchtrack.detectors import Detector, NetworkEmbedder
from torchtrack.detectors.cascade import CascadeDetector
from torchtrack.detectors.embedders import embedder_loader
from torchtrack.errors import InputError
from torchtrack.geometry.camera import Camera
from torchtrack.io.rig import RIG_SUFFIXES, Rig, read_rig, rig_of_one
from torchtrack.io.sources import Source, open_source
from torchtrack.offline import BoxRefiner
from torchtrack.offline.targets import TargetRefiner
from torchtrack.pipeline.crowd import CrowdRun, check_start, started
from torchtrack.pipeline.frames import Step, with_skips_marked
from torchtrack.pipeline.methods import METHODS, make_steps
from torchtrack.pipeline.rigs import RigRun
from torchtrack.pipeline.settings import GIVEN, choose_device, detector_loader, split_settings
from torchtrack.pipeline.streams import StreamRun
from torchtrack.trackers import CrowdTracker, RigTracker, Tracker
from torchtrack.trackers.movement import MovementTracker
from torchtrack.trackers.step import FrameStep
from torchtrack.trackers.stillness import StillnessCheck

logger = logging.getLogger(__name__)

COLOUR = "colour"

AnyPath = str | PathLike[str]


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
        opened = _open([Path(path) for path in sources], detections, calibration, units, fps, detector == GIVEN)
        if start is not None:
            check_start(method, opened, detector is not None or detections is not None, offline)
            opened = [started(opened[0], Path(start))]
            tracker_settings = {**(tracker_settings or {}), "given_starts": True}
        self.streams = [unit for unit in opened if isinstance(unit, Source)]
        self.rigs = [unit for unit in opened if isinstance(unit, Rig)]
        self.sources = [*self.streams, *(source for rig in self.rigs for source in rig.sources)]
        self.offline, self.device, self._every = offline, choose_device(device), detect_every

        in_image, on_floor = METHODS[method]
        self._uses_boxes = getattr(on_floor, "uses_boxes", True)
        if self.streams and in_image is None:
            raise InputError(
                f"{self.streams[0].path}: {method} works on a floor; give a rig file or --calibration. To make a "
                "calibration, measure four or more marks on the floor and list them in a YAML file, as "
                "'points: [[pixel x, pixel y, floor x, floor y], ...]' with 'units: m'; docs/rigs.md has the steps"
            )
        # A method without a step on the floor tracks a calibrated camera in its image.
        on_floors = [] if on_floor is None else self.rigs
        in_images: Sequence[Source | Rig] = self.streams if on_floors else opened
        if several := [rig.name for rig in self.rigs if on_floor is None and len(rig.cameras) > 1]:
            raise InputError(f"{several[0]}: is a rig of several cameras, and {method} follows people in one")
        uses_frames = not self._uses_boxes or (in_image is not None and issubclass(in_image, FrameStep))
        for source in self.sources:
            if source.read_images is None and uses_frames:
                raise InputError(f"{source.path}: has no images, and {method} works on the images themselves")
            if source.read_images is None and detect_every > 1:
                raise InputError(f"{source.path}: has no images, and --detect-every carries people by their pixels")
        if detect_every > 1 and (start is not None or not self._uses_boxes):
            raise InputError(
                f"{method if start is None else '--start'} uses no detector, so --detect-every does not apply"
            )
        if detector not in (None, GIVEN) and all(source.read_images is None for source in self.sources):
            raise InputError(f"{self.sources[0].path}: has no images for a detector to look at; use --detector {GIVEN}")

        owners = [*([in_image, Tracker] if in_images else []), *([on_floor, RigTracker] if on_floors else [])]
        takers = [*owners, *([TargetRefiner] if in_image is MovementTracker else [])]
        settings = dict(zip(takers, split_settings("tracker_settings", tracker_settings or {}, *takers)))
        steps = make_steps({kind: settings[kind] for kind in owners[::2]}, None if model is None else Path(model))
        refiner = partial(_refiner, settings.get(TargetRefiner)) if offline else None
        self._runs: list[StreamRun | RigRun | CrowdRun] = []
        if in_image is CrowdTracker:
            for batch in [in_images] if model else [[unit] for unit in in_images]:  # each scene needs its own model
                tracker = Tracker(deepcopy(steps[in_image]), device=self.device, **settings[Tracker])
                run = StreamRun(batch, tracker, self.device, refiner, detect_every)
                self._runs.append(CrowdRun(run, model, start is not None))
        elif in_images:
            tracker = Tracker(steps[in_image], device=self.device, **settings[Tracker])
            self._runs.append(StreamRun(in_images, tracker, self.device, refiner, detect_every))
        if on_floors:
            cameras = [[one.camera for one in rig.cameras] for rig in self.rigs]
            rig_tracker = RigTracker(cameras, steps[on_floor], device=self.device, **settings[RigTracker])
            self._runs.append(RigRun(self.rigs, rig_tracker, offline, detect_every))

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
        if not self._uses_boxes or all(source.detections is not None for source in self.sources):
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
            yield with_skips_marked(step, self._every) if self._every > 1 else step


def _refiner(target_settings: Mapping[str, Any] | None, camera: Camera | None) -> BoxRefiner:
    return BoxRefiner() if target_settings is None else TargetRefiner(camera, **target_settings)


def _checked(steps: Iterator[Step]) -> Iterator[Step]:
    """Pass on the `steps`, and warn of each camera that moves before a cascade."""
    checks: dict[str, StillnessCheck] = {}
    for step in steps:
        for frame in step.frames:
            if frame.image is not None:
                check = checks.setdefault(f"{step.name}/{frame.name}", StillnessCheck(f"the cascade on {frame.name}"))
                check([torch.from_numpy(frame.image).permute(2, 0, 1)], [frame.time])
        yield step


def _open(
    paths: list[Path],
    detections: AnyPath | None,
    calibration: AnyPath | None,
    units: str | None,
    fps: float | None,
    given: bool,
) -> list[Source | Rig]:
    if not paths:
        raise InputError("no source was given")
    if detections is not None and len(paths) > 1:
        raise InputError(f"{detections}: one file of detections cannot serve {len(paths)} sources")
    opened: list[Source | Rig] = []
    for path in paths:
        if path.suffix.lower() not in RIG_SUFFIXES:
            source = open_source(
                path, fps=fps, detections=None if detections is None else Path(detections), given=given
            )
            opened.append(source if calibration is None else rig_of_one(source, Path(calibration), units))
        elif detections is not None or calibration is not None:
            raise InputError(f"{path}: a rig names each camera's detections and calibration itself, not by a flag")
        else:
            opened.append(read_rig(path, fps=fps, units=units, given=given))
    return _with_distinct_names(opened)


def _with_distinct_names(units: list[Source | Rig]) -> list[Source | Rig]:
    """Number the later ones of sources with the same name, whose outputs would otherwise be the same file."""
    taken: set[str] = set()
    renamed: list[Source | Rig] = []
    for unit in units:
        name, number = unit.name, 1
        while name.casefold() in taken:
            number += 1
            name = f"{unit.name}-{number}"
        if number > 1:
            logger.info("several sources are named %s, so the outputs of the next are named %s", unit.name, name)
        taken.add(name.casefold())
        renamed.append(replace(unit, name=name))
    return renamed

"""A tracking job: everything is checked when it is made, and the networks load only when it runs."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import torch

from torchtrack.detectors import Detector, NetworkEmbedder
from torchtrack.detectors.embedders import embedder_loader
from torchtrack.errors import InputError
from torchtrack.io.rig import RIG_SUFFIXES, Rig, read_rig, rig_of_one
from torchtrack.io.sources import Source, open_source
from torchtrack.pipeline.frames import Step
from torchtrack.pipeline.methods import METHODS, make_steps
from torchtrack.pipeline.rigs import RigRun
from torchtrack.pipeline.settings import GIVEN, choose_device, detector_loader, split_settings
from torchtrack.pipeline.streams import StreamRun
from torchtrack.trackers import RigTracker, Tracker
from torchtrack.trackers.step import FrameStep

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
        if embedder != COLOUR:
            embedder_loader(embedder)
        self._load_detector, self._embedder = detector_loader(detector, detector_settings or {}), embedder
        if any("://" in str(source) for source in sources):  # not repeated, as it may hold a password
            raise InputError("a source is a URL, but only files and folders can be read; record the stream first")
        opened = _open([Path(path) for path in sources], detections, calibration, units, fps, detector == GIVEN)
        self.streams = [unit for unit in opened if isinstance(unit, Source)]
        self.rigs = [unit for unit in opened if isinstance(unit, Rig)]
        self.sources = [*self.streams, *(source for rig in self.rigs for source in rig.sources)]
        self.offline, self.device = offline, choose_device(device)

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
        if detector not in (None, GIVEN) and all(source.read_images is None for source in self.sources):
            raise InputError(f"{self.sources[0].path}: has no images for a detector to look at; use --detector {GIVEN}")

        owners = [*([in_image, Tracker] if in_images else []), *([on_floor, RigTracker] if on_floors else [])]
        settings = dict(zip(owners, split_settings("tracker_settings", tracker_settings or {}, *owners)))
        steps = make_steps({kind: settings[kind] for kind in owners[::2]}, None if model is None else Path(model))
        self._runs: list[StreamRun | RigRun] = []
        if in_images:
            tracker = Tracker(steps[in_image], device=self.device, **settings[Tracker])
            self._runs.append(StreamRun(in_images, tracker, self.device, offline))
        if on_floors:
            cameras = [[one.camera for one in rig.cameras] for rig in self.rigs]
            rig_tracker = RigTracker(cameras, steps[on_floor], device=self.device, **settings[RigTracker])
            self._runs.append(RigRun(self.rigs, rig_tracker, offline))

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
            yield from run.online(detector)

    def refined(self, images: bool) -> Iterator[Step]:
        """After `online`, yield the same steps with hindsight."""
        for run in self._runs:
            yield from run.refined(images)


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

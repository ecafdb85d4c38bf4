"""A tracking job: everything is checked when it is made, and the detector loads only when it runs."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import torch

from torchtrack.detectors import Detector
from torchtrack.errors import InputError
from torchtrack.io.sources import Source, open_source
from torchtrack.pipeline.frames import TrackedFrame
from torchtrack.pipeline.settings import GIVEN, choose_device, detector_loader, split_settings
from torchtrack.pipeline.streams import StreamRun
from torchtrack.trackers import FusionTracker, Tracker

logger = logging.getLogger(__name__)

METHODS = ("fusion",)

AnyPath = str | PathLike[str]


class Job:
    """See `track` for the arguments."""

    def __init__(
        self,
        sources: Sequence[AnyPath],
        *,
        method: str = "fusion",
        detector: str | Detector | None = None,
        detections: AnyPath | None = None,
        fps: float | None = None,
        offline: bool = False,
        device: str | torch.device | None = None,
        tracker_settings: Mapping[str, Any] | None = None,
        detector_settings: Mapping[str, Any] | None = None,
    ) -> None:
        if method not in METHODS:
            raise InputError(f"there is no method {method!r}; choose from {', '.join(METHODS)}")
        if not sources:
            raise InputError("no source was given")
        if detections is not None and len(sources) > 1:
            raise InputError(f"{detections}: one file of detections cannot serve {len(sources)} sources")
        self._load_detector = detector_loader(detector, detector_settings or {})
        file = None if detections is None else Path(detections)
        opened = [open_source(Path(path), fps=fps, detections=file, given=detector == GIVEN) for path in sources]
        self.sources = _with_distinct_names(opened)
        if detector not in (None, GIVEN):
            for source in self.sources:
                if source.read_images is None:
                    raise InputError(f"{source.path}: has no images for a detector to look at; use --detector {GIVEN}")
        self.offline = offline
        self.device = choose_device(device)
        step_settings, holder_settings = split_settings(
            "tracker_settings", tracker_settings or {}, FusionTracker, Tracker
        )
        tracker = Tracker(FusionTracker(**step_settings), device=self.device, **holder_settings)
        self._runs = [StreamRun(self.sources, tracker, self.device, offline)]

    @property
    def length(self) -> int | None:
        """The number of frames in all sources together, if each knows its own."""
        lengths = [source.length or 0 for source in self.sources]
        return sum(lengths) if all(lengths) else None

    def load_detector(self) -> Detector | None:
        """Return the detector on the job's device, or None if every source brings its own detections."""
        if all(source.detections is not None for source in self.sources):
            return None
        return self._load_detector().to(self.device)

    def online(self, detector: Detector | None) -> Iterator[list[TrackedFrame]]:
        """Yield each step's frames, as they are tracked."""
        for run in self._runs:
            yield from run.online(detector)

    def refined(self, images: bool) -> Iterator[list[TrackedFrame]]:
        """After `online`, yield the same steps with hindsight."""
        for run in self._runs:
            yield from run.refined(images)


def _with_distinct_names(sources: list[Source]) -> list[Source]:
    """Number the later ones of sources with the same name, whose outputs would otherwise be the same file."""
    taken: set[str] = set()
    renamed = []
    for source in sources:
        name, number = source.name, 1
        while name.casefold() in taken:
            number += 1
            name = f"{source.name}-{number}"
        if number > 1:
            logger.info(
                "%s: another source is named %s too, so this one's outputs are named %s", source.path, source.name, name
            )
        taken.add(name.casefold())
        renamed.append(replace(source, name=name))
    return renamed


def track(
    *sources: AnyPath,
    method: str = "fusion",
    detector: str | Detector | None = None,
    detections: AnyPath | None = None,
    fps: float | None = None,
    offline: bool = False,
    device: str | torch.device | None = None,
    tracker_settings: Mapping[str, Any] | None = None,
    detector_settings: Mapping[str, Any] | None = None,
) -> Iterator[TrackedFrame]:
    """Find and follow the people in videos, and yield each frame as it is done.

    Args:
        sources: Videos, image folders, MOTChallenge sequence folders or detection files. Several run as one batch.
        method: The tracking method.
        detector: "hf:MODEL", "torchvision:MODEL", a `Detector`, or "given" for the detections that come with a source.
        detections: A file of detections to use in place of a detector.
        fps: The frame rate of a source that carries no times; 25 by default.
        offline: Look at everything first, then prune, link, smooth and fill the tracks.
        device: By default CUDA where there is one, else the CPU.
        tracker_settings: Arguments of the method's step and of `Tracker`, such as `{"max_unseen": 5}`.
        detector_settings: Arguments of the detector, such as `{"min_score": 0.2}`.

    Raises:
        InputError: At once, if a source or a setting cannot be used.
    """
    job = Job(
        sources,
        method=method,
        detector=detector,
        detections=detections,
        fps=fps,
        offline=offline,
        device=device,
        tracker_settings=tracker_settings,
        detector_settings=detector_settings,
    )
    return _frames(job)


def _frames(job: Job) -> Iterator[TrackedFrame]:
    for frames in job.online(job.load_detector()):
        if not job.offline:
            yield from frames
    for frames in job.refined(images=True):
        yield from frames

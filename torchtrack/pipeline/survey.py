"""Look through a source for what tells about its camera: people's tracks, and stills of the scene behind them."""

import logging
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
import torch

from torchtrack.detectors import Detector
from torchtrack.errors import InputError, InputWarning
from torchtrack.io.sources import Frame, Source
from torchtrack.io.video import Image
from torchtrack.pipeline.detection import Detected, detect_ticks
from torchtrack.pipeline.feeds import read_ahead
from torchtrack.trackers import Tracker
from torchtrack.trackers.stillness import StillnessCheck
from torchtrack.training.calibration.evidence import Sightings
from torchtrack.training.calibration.fit import STATURE, fit_camera
from torchtrack.training.calibration.result import CameraFit, doubts

logger = logging.getLogger(__name__)

DETECTOR_FRAMES, GIVEN_FRAMES = 150, 2400  # that are looked at by default
_INTERVALS = (0.125, 0.25, 0.5)  # seconds between the frames of a clip: the first that the budget allows
_CLIP = 7.0  # seconds
_LONGEST, _ENDLESS = 1200.0, 90.0  # seconds that are read of a long source, and of one whose length is not known
_FEWEST_STILLS = 8
_USUAL_SIZES = ((320, 240), (360, 288), (640, 480), (720, 576), (768, 576), (1280, 720), (1920, 1080), (3840, 2160))


class Survey(NamedTuple):
    sightings: Sightings
    stills: list[Image]  # from all over the source
    moving: bool  # the camera
    detected: dict[int, tuple[np.ndarray, np.ndarray]]  # the boxes and scores of each frame, by its number


def sample(source: Source, detector: Detector | None, device: torch.device, frames: int) -> Iterator[Detected]:
    """Yield about so many `frames` with their boxes, in clips from all over the source.

    A clip begins whenever the source is further along than the budget is, and ends early once nobody is in view. So
    little is spent on an empty scene, and its few passers-by are still found.
    """
    span = min(source.length / source.fps, _LONGEST) if source.length else _ENDLESS
    choices = _INTERVALS[frames <= DETECTOR_FRAMES :]
    interval = next((one for one in choices if span <= frames * one), choices[-1])
    clip_ends = -math.inf

    def chosen(stack: ExitStack) -> Iterator[tuple[Frame]]:
        nonlocal clip_ends
        taken, last, start = 0, -1, None
        for frame in read_ahead(stack, source):
            start = frame.time if start is None else start
            elapsed, beat = frame.time - start, math.floor(frame.time / interval + 1e-6)
            if taken == frames or elapsed > (_LONGEST if source.length else _ENDLESS):
                return
            if beat > last and frame.time >= clip_ends and taken <= frames * (elapsed + interval) / span:
                clip_ends = frame.time + _CLIP
            if beat > last and frame.time < clip_ends:
                taken, last = taken + 1, beat
                yield (frame,)

    with ExitStack() as stack:
        for (found,) in detect_ticks(chosen(stack), [source], detector, device):
            assert found is not None
            if not (found.scores >= 0.5).any():
                clip_ends = -math.inf
            yield found


def survey(found: Iterator[Detected], on_frame: Callable[[], object] = lambda: None) -> Survey:
    """Track the people that were `found`, and keep the detector's own boxes of every track that earns an id."""
    tracker, stillness, stills, stride = Tracker(device="cpu"), StillnessCheck(), list[Image](), 1
    rows: list[list[float]] = []
    track_in: dict[int, int] = {}  # by slot: the first of its rows, since an id comes only later
    confirmed, detected = set[int](), {}
    for index, one in enumerate(found):
        time, image, boxes = one.frame.time, one.frame.image, one.boxes
        detected[one.frame.number] = boxes, one.scores
        slots = tracker.advance(boxes, one.scores, time, image)
        for slot, (row, born, reported) in enumerate(
            zip(slots.detections[0].tolist(), slots.born[0].tolist(), slots.reported[0].tolist())
        ):
            if row >= 0:
                track_in[slot] = len(rows) if born else track_in[slot]
                rows.append([time, track_in[slot], *boxes[row]])
                confirmed.update([track_in[slot]] * reported)
        if image is not None:
            stillness([torch.from_numpy(image).permute(2, 0, 1)], [time])
            stills += [image] * (index % stride == 0)
            if len(stills) == 2 * _FEWEST_STILLS:
                stills, stride = stills[::2], 2 * stride
        on_frame()
    table = np.array([row for row in rows if row[1] in confirmed]).reshape(-1, 6)
    return Survey(Sightings(table[:, 0], table[:, 1].astype(np.int64), table[:, 2:]), stills, stillness.moved, detected)


def fit_floor(source: Source, seen: Survey, stature: float = STATURE) -> CameraFit:
    """Fit a camera to what was `seen` in a `source`, and warn of all that is doubtful."""
    size = source.size or _likely_size(source, seen.sightings)
    try:
        fit = fit_camera(seen.sightings, size, seen.stills, moving=seen.moving, stature=stature)
    except InputError as error:
        raise InputError(f"{source.path}: {error}") from error
    moves = ["the camera moves, so its calibration is only its mean pose above the floor"] if seen.moving else []
    for doubt in (*moves, *doubts(fit)):
        warnings.warn(f"{source.path}: {doubt}", InputWarning, stacklevel=2)
    return fit


def _likely_size(source: Source, sightings: Sightings) -> tuple[int, int]:
    """Return the smallest usual size that holds the boxes, but for a few that reach beyond the image."""
    if not len(sightings.boxes):
        return _USUAL_SIZES[0]
    right, bottom = np.quantile(sightings.boxes[:, 2:], 0.98, axis=0).clip(16)
    fitting = (size for size in _USUAL_SIZES if right <= 1.02 * size[0] and bottom <= 1.02 * size[1])
    size = next(fitting, (math.ceil(right), math.ceil(bottom)))
    logger.info("%s: its images are taken to be %dx%d; calibrate's --size says otherwise", source.path, *size)
    return size

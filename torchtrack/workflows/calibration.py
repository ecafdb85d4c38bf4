"""Calibrate a camera from its own view, and write the result."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from torchtrack.detectors import Detector
from torchtrack.errors import InputError
from torchtrack.io.calibration import write_camera
from torchtrack.io.files import prepare_outputs
from torchtrack.io.floor_grid import draw_floor
from torchtrack.io.heads import blur_all
from torchtrack.io.images import write_image
from torchtrack.pipeline.base_job import BaseJob
from torchtrack.pipeline.opening import AnyPath
from torchtrack.pipeline.survey import DETECTOR_FRAMES, GIVEN_FRAMES, fit_floor, sample, survey
from torchtrack.training.calibration.fit import STATURE
from torchtrack.training.calibration.result import CameraFit, as_remarks

Progress = Callable[[int], AbstractContextManager[Callable[[], object]]]


def calibrate(
    source: AnyPath,
    *,
    out: AnyPath | None = None,
    detector: str | Detector | None = None,
    detections: AnyPath | None = None,
    fps: float | None = None,
    size: tuple[int, int] | None = None,
    stature: float = STATURE,
    frames: int | None = None,
    blur: bool = False,
    device: str | torch.device | None = None,
    detector_settings: Mapping[str, Any] | None = None,
    progress: Progress = lambda _: nullcontext(lambda: None),
) -> CameraFit:
    """Find a fixed camera's focal length, tilt, roll and height from the people who walk through its view.

    Args:
        source: A video, an image folder, a MOTChallenge sequence folder or a detection file.
        out: The calibration file to write. A picture of the floor goes beside it.
        detector: As for `torchtrack.track`.
        detections: A file of detections to use in place of a detector.
        fps: The frame rate of a source that carries no times; 25 by default.
        size: Width and height of the images, for a source that has none.
        stature: The people's mean height in metres, which sets the scale.
        frames: How many to look at; by default 150 with a detector, and 2,400 with given detections.
        blur: Blur the picture, so that no head can be made out.
        device: Where the detector runs; by default CUDA where there is one.
        detector_settings: Arguments of the detector.
        progress: Given the number of frames, opens a context that yields what to call after each.

    Raises:
        InputError: If the source or a setting cannot be used, or hardly anyone is seen.
    """
    if not 0.5 <= stature <= 2.5:
        raise InputError(f"stature is the people's mean height in metres, from 0.5 to 2.5, not {stature}")
    if frames is not None and frames < 1:
        raise InputError(f"frames must be 1 or more, not {frames}")
    if size is not None and not 16 <= min(size) <= max(size) <= 100_000:
        raise InputError(f"size must be the images' width and height in pixels, not {list(size)}")
    job = BaseJob(
        [source], detector=detector, detections=detections, fps=fps, device=device, detector_settings=detector_settings
    )
    if job.rigs:
        raise InputError(f"{source}: is a rig; calibrate takes one camera's source at a time")
    (opened,) = job.sources
    if size is not None and opened.size not in (None, tuple(size)):
        raise InputError(f"{opened.path}: has its own size, {list(opened.size or ())}, so leave out --size")
    opened = replace(opened, size=opened.size or size)
    if out is not None:
        prepare_outputs([Path(out), picture_beside(Path(out))], opened.files)

    network = job.load_networks()
    frames = frames or (GIVEN_FRAMES if network is None else DETECTOR_FRAMES)
    with progress(min(frames, opened.length or frames)) as advance:
        seen = survey(sample(opened, network, job.device, frames), advance)
    fit = fit_floor(opened, seen, stature)
    if out is not None:
        write_camera(Path(out), fit.camera, **as_remarks(fit))
        still = seen.stills[len(seen.stills) // 2] if seen.stills else None
        still = blur_all(still) if blur and still is not None else still
        write_image(picture_beside(Path(out)), draw_floor(still, fit.camera, fit.places, stature))
    return fit


def picture_beside(out: Path) -> Path:
    return out.parent / f"{out.stem}-floor.png"

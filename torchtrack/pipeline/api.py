"""`torchtrack.track`."""

from collections.abc import Iterator, Mapping
from typing import Any

import torch
from torch import nn

from torchtrack.pipeline.frames import TrackedFrame
from torchtrack.pipeline.job import COLOUR, Job
from torchtrack.pipeline.opening import AnyPath
from torchtrack.pipeline.settings import AnyDetector


def track(
    *sources: AnyPath | int,
    method: str | type[nn.Module] = "fusion",
    detector: AnyDetector = None,
    detections: AnyPath | None = None,
    calibration: AnyPath | None = None,
    poses: AnyPath | None = None,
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
    stream_settings: Mapping[str, Any] | None = None,
) -> Iterator[TrackedFrame]:
    """Find and follow the people in videos, and yield each camera's frames as they are done.

    Args:
        sources: Videos, image folders, MOTChallenge sequence folders, detection files, stream URLs, webcam numbers or
            rig files. Several run as one batch.
        method: "fusion" or "bayes"; for a fixed camera also "movement", "crowd", "occupancy" or "choice"; or the
            class of your own step.
        detector: "hf:MODEL", "torchvision:MODEL", a checkpoint file, a `Detector`, a function of one image, or
            "given" for the detections that come with a source.
        detections: A file of detections to use in place of a detector.
        calibration: A file that puts a single camera on a floor, or "auto" to estimate that from the people in view.
        poses: For "bayes" with a calibration, a file with the pose of a moving camera in each frame.
        model: A file from `torchtrack train`, with the method's fitted parameters.
        start: For "crowd", a file of MOTChallenge rows with each target's first frame and box, in place of a detector.
        detect_every: Run the detector on one frame in so many, and carry people by their pixels in between.
        units: Of the calibrations' world coordinates: "m", "cm" or "mm".
        fps: The frame rate of a source that carries no times; 25 by default.
        embedder: What describes people's looks: "colour", "timm:MODEL" or "hf:MODEL".
        offline: Look at everything first, then prune, link, smooth and fill the tracks.
        device: By default CUDA where there is one, else the CPU.
        compile: Run the tracker's step as fused machine code, which is built on first use and then cached.
        tracker_settings: Arguments of the method's step and of its tracker, such as `{"max_unseen": 5}`.
        detector_settings: Arguments of the detector, such as `{"min_score": 0.2}`.
        stream_settings: For live sources: `timeout` and `give_up` in seconds, and the frames in a `queue`.

    Raises:
        InputError: At once, if a source or a setting cannot be used.
    """
    job = Job(**locals())
    job.runs  # noqa: B018 - making them checks the settings
    return _frames(job)


def _frames(job: Job) -> Iterator[TrackedFrame]:
    try:
        for step in job.online(job.load_networks()):
            if not job.offline:
                yield from step.frames
        for step in job.refined(images=True):
            yield from step.frames
    finally:
        job.switchboard.close()

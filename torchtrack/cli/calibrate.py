"""`torchtrack calibrate`."""

import sys
from functools import partial
from pathlib import Path
from typing import Any

from torchtrack.cli.console import progress_bar, say


def calibrate(
    source: str,
    *,
    out: str,
    detector: str | None = None,
    detections: str | None = None,
    fps: float | None = None,
    size: tuple[int, int] | None = None,
    stature: float = 1.70,
    frames: int | None = None,
    blur: bool = False,
    device: str | None = None,
    detector_settings: dict[str, Any] | None = None,
) -> None:
    """Calibrate a fixed camera from the people who walk through its view.

    Args:
        source: A video, an image folder, a MOTChallenge sequence folder or a detection file.
        out: The YAML file to write, for --calibration or a rig. A picture of the floor's grid goes beside it.
        detector: hf:MODEL, torchvision:MODEL, a checkpoint file, or given: the detections that come with the source.
            Without it, hf:facebook/detr-resnet-50, or given where a source has no images.
        detections: A file of detections to use in place of the detector.
        fps: The frame rate of a source that carries no times; 25 unless given.
        size: Of the images, as '[width, height]', for a detection file. Without it, guessed from the boxes.
        stature: The people's mean height in metres, which sets the scale.
        frames: How many to look at, in clips from all over the source; 150 unless given, or 2400 of given detections.
        blur: Blur the picture, so that no head can be made out.
        device: Where the detector runs, such as cpu or cuda:1. Without it, CUDA where there is one.
        detector_settings: Such as '{min_score: 0.2, mixed_precision: false}'.
    """
    settings = dict(locals())
    from torchtrack.workflows import calibration

    fit = calibration.calibrate(**settings, progress=partial(progress_bar, "Watching"))
    sys.stdout.write(f"{fit}\n")
    say(f"Wrote {out}, {calibration.picture_beside(Path(out))}")

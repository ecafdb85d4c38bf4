"""From files of labels to a fitted cascade."""

import logging
import math
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from torchtrack.detectors.cascade import CascadeDetector
from torchtrack.detectors.cascade.sizes import SHORTEST
from torchtrack.errors import InputError
from torchtrack.io.labels import Labels
from torchtrack.training.cascade.mining import Miner
from torchtrack.training.cascade.sheets import read_footage
from torchtrack.training.cascade.task import CascadeTask
from torchtrack.training.detection.splits import spread_over
from torchtrack.training.detection.train import AnyPath, digest_labels, gather_labels
from torchtrack.training.fit import fit
from torchtrack.training.picture import draw_summary
from torchtrack.training.run import Run
from torchtrack.training.trainer import parse_options, uses_gpu

logger = logging.getLogger(__name__)

STAGES, IMAGES, SAMPLES = 23, 400, 4000
_READING_SHARE = 0.3  # of the time that is left


def train_cascade(
    *data: AnyPath,
    out: AnyPath,
    minutes: float | None = None,
    val: Sequence[AnyPath] = (),
    stages: int = STAGES,
    input_size: int = 288,
    colour: bool = True,
    images: int = IMAGES,
    samples: int = SAMPLES,
    seed: int = 0,
    blur: bool = False,
    trainer: Mapping[str, Any] | None = None,
) -> dict[str, float]:
    """Fit the boosted cascade of `movement`, save the best one as `out`, and return its validation figures.

    The last checkpoint, the log and a picture go into a folder beside `out`. The same call resumes a stopped run.

    Args:
        data: MOTChallenge folders from fixed cameras. COCO JSON files and YOLO folders serve too, as stills.
        out: The file to write, for `--detector`.
        minutes: A limit, at which it stops with the stages that it has.
        val: Data to validate on. By default each data set's own, or else its last tenth.
        stages: The most to fit. It stops earlier when no false window is left.
        input_size: A frame whose shorter side is longer is shrunk to this. People must be 24 pixels tall there.
        colour: Add the colour texton space to the grey level lines.
        images: The most to learn from. Each takes about 2 MB of memory.
        samples: Windows of either class for each stage.
        seed: The same seed and number of stages give the same cascade.
        blur: Hide the heads in the run's picture.
        trainer: Arguments of Lightning's Trainer. A step is a stage.
    """
    run, options = Run(Path(out), minutes, blur), parse_options(trainer)
    if not data:
        raise InputError("no data was given")
    for name, value, least in (
        ("stages", stages, 1),
        ("images", images, 1),
        ("samples", samples, 50),
        ("seed", seed, 0),
    ):
        if not least <= value <= 1_000_000:
            raise InputError(f"{name} must be from {least} to 1,000,000, not {value}")
    run.prepare([Path(path) for path in (*data, *val)])
    detector, frames = CascadeDetector(input_size=input_size, colour=colour), run.folder / "frames"
    labels = gather_labels(data, val, frames, 2 * input_size)
    figures = fit_cascade(detector, labels, run, {"max_steps": stages} | options, images, samples, seed)
    shutil.rmtree(frames, ignore_errors=True)
    return figures


def sized_for(labels: Labels) -> CascadeDetector:
    """Return a cascade for one scene: its frames as small as the people allow, and no windows taller than they are."""
    heights = np.concatenate([(image.people[:, 3] - image.people[:, 1]) / min(image.size) for image in labels.train])
    short, tall = np.quantile(heights, [0.1, 0.995]).tolist()
    side = min(1.25 * SHORTEST / max(short, 1e-3), 720, max(min(image.size) for image in labels.train))
    return CascadeDetector(input_size=max(32, round(side)), tallest=max(1.3 * tall * side, 1.5 * SHORTEST))


def fit_cascade(
    detector: CascadeDetector,
    labels: Labels,
    run: Run,
    options: Mapping[str, Any],
    images: int = IMAGES,
    samples: int = SAMPLES,
    seed: int = 0,
) -> dict[str, float]:
    """Fit under the Trainer's parsed `options`, draw the run's picture, and return the best figures.

    Images of one `group` that have times are a video, and share a background.
    """
    train, validation = spread_over(labels.train, images), spread_over(labels.validation, max(images // 5, 20))
    settings = {"detector": detector.arguments(), "samples": samples, "seed": seed}
    resume = run.claim({"data": digest_labels(train), **settings})
    detector.to("cuda" if uses_gpu(options) else "cpu")
    left = math.inf if run.minutes is None else 60 * run.minutes - run.seconds
    learned, judged = read_footage(detector, Labels(train, validation), _READING_SHARE * left)
    miner = Miner(detector, [sheet for one in learned for sheet in one.sheets])
    if not miner.people or not miner.false_windows:
        raise InputError(
            f"{train[0].group}: shows no labelled person who moves and is {SHORTEST:.0f} pixels tall in a frame with a"
            f" shorter side of {detector.input_size}; try a larger --input-size"
        )
    counts = (len(learned), miner.people, len(judged))
    logger.info("fitting on %d images with %d moving people, and validating on %d others", *counts)
    task = CascadeTask(miner, judged, samples, seed)
    fit(task, run, resume, {"max_steps": STAGES, **options, "devices": 1})
    draw_summary(run, [(judged[index].image, one) for index, one in sorted(task.judged.items())])
    return {name.removeprefix("val/"): value for name, value in run.best.items()}

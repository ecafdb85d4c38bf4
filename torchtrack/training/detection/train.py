"""From files of labels to a trained detector."""

import hashlib
import logging
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchtrack.detectors.field import FieldDetector
from torchtrack.detectors.field.network import DEFAULT_BACKBONE
from torchtrack.detectors.torchvision import TunedTorchvisionDetector
from torchtrack.detectors.trainable import TrainableDetector
from torchtrack.errors import InputError
from torchtrack.io.detectors import load_detector
from torchtrack.io.labels import LabelledImage, Labels, read_labels
from torchtrack.training.detection.splits import hold_out, spread_over
from torchtrack.training.detection.task import DetectorTask, Recipe
from torchtrack.training.fit import fit
from torchtrack.training.picture import draw_summary
from torchtrack.training.run import Run
from torchtrack.training.trainer import fast_precision, parse_options, uses_gpu

logger = logging.getLogger(__name__)

FIELD = "field"
_TALLEST = 0.7  # of a crop

AnyPath = str | PathLike[str]


def train_detector(
    *data: AnyPath,
    out: AnyPath,
    minutes: float | None = None,
    val: Sequence[AnyPath] = (),
    detector: AnyPath = FIELD,
    backbone: str = DEFAULT_BACKBONE,
    from_scratch: bool = False,
    input_size: int | None = None,
    width: int = 32,
    crop_size: int | None = None,
    batch_size: int | None = None,
    learning_rate: float | None = None,
    zoom: float = 1.7,
    val_images: int | None = None,
    seed: int = 0,
    blur: bool = False,
    trainer: Mapping[str, Any] | None = None,
) -> dict[str, float]:
    """Train a detector of people, save the best one as `out`, and return its figures on the validation images.

    The last checkpoint, the log and a picture go into a folder beside `out`. The same call resumes a stopped run.

    Args:
        data: COCO JSON files, YOLO folders or MOTChallenge folders.
        out: The file to write, for `--detector`.
        minutes: The budget, to which the schedule fits itself. 20, unless the Trainer's options limit steps or epochs.
        val: Data to validate on. By default each data set's own, or else its last tenth.
        detector: "field", "torchvision:MODEL", or a checkpoint file to fine-tune.
        backbone: The field detector's: a timm model's name, or "small" for real time on a CPU.
        from_scratch: Do without pretrained weights.
        input_size: An image whose shorter side is longer is shrunk to this; 576 by default.
        width: The channels of the field detector's neck.
        crop_size: The side of the crops that it learns from; by default 224 on a CPU and 384 on a GPU.
        batch_size: Crops in a step, for each process; by default 8 on a CPU and 32 on a GPU.
        learning_rate: AdamW's peak; by default 0.002 for a new field detector, and less for any other.
        zoom: Crops are up to this many times larger or smaller than the detector will see them.
        val_images: The most images to validate on; by default 40 on a CPU and 5,000 on a GPU.
        seed: The same seed and number of steps give the same weights.
        blur: Hide the heads in the run's picture.
        trainer: Arguments of Lightning's Trainer, such as `{"devices": 4, "max_epochs": 50}`.
    """
    run, options = Run(Path(out), minutes, blur), parse_options(trainer)
    on_gpu, own = uses_gpu(options), str(detector) == FIELD
    if not data or (val_images is not None and val_images < 1):
        raise InputError("no data was given" if not data else f"val_images must be 1 or more, not {val_images}")
    run.prepare([Path(path) for path in (*data, *val, detector)])
    torch.manual_seed(seed % 2**63)
    crop = (384 if on_gpu else 224) if crop_size is None else crop_size
    network = _starting_point(str(detector), backbone, not from_scratch, input_size, width, round(_TALLEST * crop))
    is_field = isinstance(network, FieldDetector)
    recipe = Recipe(
        (32 if on_gpu else 8 if is_field else 2) if batch_size is None else batch_size,
        network.input_size if crop_size is None and not is_field else crop,
        (2e-3 if own else 7e-4 if is_field else 2e-4) if learning_rate is None else learning_rate,
        zoom,
        not from_scratch,
        seed,
    )
    frames = run.folder / "frames"
    train, validation = gather_labels(data, val, frames, round(1.25 * network.input_size))
    labels = Labels(train, spread_over(validation, val_images or (5000 if on_gpu else 40)))
    figures = fit_detector(network, labels, recipe, run, options)
    if run.leads:
        shutil.rmtree(frames, ignore_errors=True)
    return figures


def fit_detector(
    detector: TrainableDetector,
    labels: Labels,
    recipe: Recipe,
    run: Run,
    options: Mapping[str, Any],
    cutouts: Sequence[np.ndarray] = (),
) -> dict[str, float]:
    """Train under the Trainer's parsed `options`, draw the run's picture, and return the best figures."""
    resume = run.claim({"data": digest_labels(labels.train), "detector": detector.arguments(), **asdict(recipe)})
    task = DetectorTask(detector, labels, recipe, cutouts)
    people = sum(len(image.people) for image in labels.train)
    counts = (len(labels.train), people, len(labels.validation))
    logger.info("training on %d images with %d people, and validating on %d others", *counts)
    fit(task, run, resume, options, precision=fast_precision(options), gradient_clip_val=5.0, benchmark=True)
    if run.leads:
        draw_summary(run, [(labels.validation[index], one) for index, one in sorted(task.judged.items())])
    return {name.removeprefix("val/"): value for name, value in run.best.items()}


def _starting_point(
    name: str, backbone: str, pretrained: bool, input_size: int | None, width: int, tallest: int
) -> TrainableDetector:
    size: dict[str, Any] = {} if input_size is None else {"input_size": input_size}
    if name == FIELD:
        return FieldDetector(backbone, width=width, tallest=tallest, pretrained=pretrained, **size)
    if name.startswith("torchvision:"):
        return TunedTorchvisionDetector(name.partition(":")[2], pretrained=pretrained, **size)
    if not Path(name).exists():
        raise InputError(f"{name!r} is no detector to train; use {FIELD}, torchvision:MODEL or a checkpoint file")
    loaded = load_detector(name, **size)
    if not isinstance(loaded, TrainableDetector):
        raise InputError(f"{name}: holds a {type(loaded).__name__}, which is not trained by gradients")
    return loaded


def gather_labels(data: Sequence[AnyPath], val: Sequence[AnyPath], cache: Path, shorter_side: int) -> Labels:
    labels = Labels(
        [], [image for path in val for part in read_labels(Path(path), cache, shorter_side) for image in part]
    )
    judged = {image.path.resolve() for image in labels.validation}
    for path in data:
        train, validation = read_labels(Path(path), cache, shorter_side)
        if val:
            train, validation = [image for image in train if image.path.resolve() not in judged], []
        elif not validation:
            train, validation = hold_out(train)
        labels.train.extend(train)
        labels.validation.extend(validation)
    if not any(len(image.people) for image in labels.train):
        raise InputError(f"{data[0]}: the images to train on show no labelled person")
    if not labels.validation:
        raise InputError(f"{data[0]}: one image is too few; another is needed to validate on")
    return labels


def digest_labels(images: Sequence[LabelledImage]) -> str:
    return hashlib.sha256(b"".join(image.path.name.encode() + image.people.tobytes() for image in images)).hexdigest()

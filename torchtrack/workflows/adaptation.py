"""`torchtrack adapt`: a fast detector for one scene, from video without labels."""

import logging
import shutil
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchtrack.detectors import CascadeDetector, Detector, FieldDetector
from torchtrack.detectors.field.network import SMALL
from torchtrack.errors import InputError
from torchtrack.io.labels import LabelledImage, Labels
from torchtrack.pipeline.job import Job
from torchtrack.pipeline.opening import AnyPath
from torchtrack.training.cascade.train import fit_cascade, sized_for
from torchtrack.training.detection.cutouts import cut_out_people
from torchtrack.training.detection.splits import by_group, hold_out, spread_over
from torchtrack.training.detection.task import Recipe
from torchtrack.training.detection.train import fit_detector
from torchtrack.training.run import Run
from torchtrack.training.trainer import parse_options, uses_gpu
from torchtrack.workflows.labelling import Labeller

logger = logging.getLogger(__name__)

_LABELLING_SHARE = 0.35  # of the minutes
_SMALL_PERSON = 35  # pixels: the height to which the shortest tenth of the people are shrunk
_LEAST_SIZE = 128  # rows; more leave fewer steps in the budget, and gave a worse student
_TALL_PERSON = 150  # pixels: about what the small backbone takes in at one look
_HELD_OUT_CLIP = 12  # one in so many
_GAP = 1.0  # seconds on either side of it that are not trained on


def adapt(
    *sources: AnyPath,
    out: AnyPath,
    minutes: float = 15.0,
    detector: str | Detector | None = None,
    detections: AnyPath | None = None,
    fps: float | None = None,
    student: str = "field",
    backbone: str = SMALL,
    input_size: int | None = None,
    from_scratch: bool = False,
    seed: int = 0,
    device: str | torch.device | None = None,
    blur: bool = False,
    trainer: Mapping[str, Any] | None = None,
) -> dict[str, float]:
    """Teach a fast detector a scene, from a slow detector's boxes as offline tracking corrects them.

    The labels, the last checkpoint, the log and a picture go into a folder beside `out`. The same call resumes a
    stopped run.

    Args:
        sources: Videos, image folders, sequence folders or rig files. One detector learns them all.
        out: The file to write, for `--detector`.
        minutes: For labelling and training together.
        detector: The teacher, as for `track`.
        detections: A file of the teacher's boxes, to use in its place.
        fps: The frame rate of a source that carries no times.
        student: "field", or "cascade", which needs a fixed camera and no neural network.
        backbone: The field detector's: "small", or a timm model's name.
        input_size: The shorter side of the student's images. By default as small as the scene's people allow.
        from_scratch: Do without the backbone's pretrained weights.
        seed: Of the training.
        device: Where the teacher runs.
        blur: Hide the heads in the run's picture.
        trainer: Arguments of Lightning's Trainer.

    Returns:
        The student's agreement with the teacher's labels, on clips that it did not train on.
    """
    started = time.monotonic()
    run, options = Run(Path(out), minutes, blur), parse_options(trainer)
    if student not in ("field", "cascade"):
        raise InputError(f"there is no student {student!r}; choose from field, cascade")
    job = Job(sources, detector=detector, detections=detections, fps=fps, device=device)
    if live := [source for source in job.sources if source.live]:
        raise InputError(f"{live[0].label}: is live, and adapt looks at a source as a whole; record the stream first")
    if blind := [source for source in job.sources if source.read_images is None]:
        raise InputError(f"{blind[0].path}: has no images, and a detector learns from images")
    run.prepare([*(file for source in job.sources for file in source.files), Path(str(detector))])
    torch.manual_seed(seed % 2**63)
    size = 576 if input_size is None else input_size
    pupil = (
        FieldDetector(backbone, size, pretrained=not from_scratch) if student == "field" else CascadeDetector((), size)
    )

    labeller = _label(job, detector, run, _LABELLING_SHARE * (60 * minutes - time.monotonic() + started))
    labels = _split(labeller.images)
    heights = np.concatenate([(image.people[:, 3] - image.people[:, 1]) / min(image.size) for image in labeller.images])
    if not any(len(image.people) for image in labels.train) or not labels.validation:
        labeller.path.unlink()  # or another try, with more minutes, would resume from these
        cause = "are too few" if len(heights) else "show nobody whom the teacher can follow"
        raise InputError(f"{sources[0]}: the {len(labeller.images)} frames that were labelled {cause}")

    if not isinstance(pupil, FieldDetector):  # a camera's clips share a background
        whole = Labels(*([image._replace(group=_camera(image)) for image in part] for part in labels))
        return fit_cascade(sized_for(whole) if input_size is None else pupil, whole, run, options, seed=seed % 2**63)
    short, tall = np.quantile(heights, [0.1, 0.95])
    if input_size is None:
        largest = max(min(image.size) for image in labels.train)
        pupil.input_size = max(_LEAST_SIZE, min(int(_SMALL_PERSON / short), largest))
    pupil.tallest = _TALL_PERSON if tall * pupil.input_size > 1.3 * _TALL_PERSON else 0
    logger.info("the student sees images with a shorter side of %d", pupil.input_size)
    crop = int(np.clip(32 * np.ceil(1.5 * min(tall * pupil.input_size, _TALL_PERSON) / 32), 128, 224))
    on_gpu = uses_gpu(options)
    recipe = Recipe(32 if on_gpu else 8, max(64, min(crop, pupil.input_size)), 2e-3, 1.5, not from_scratch, seed)
    judged = spread_over(labels.validation, 2000 if on_gpu else 60)
    cameras = by_group(image._replace(group=_camera(image)) for image in labels.train)
    cutouts = [cutout for camera in cameras for cutout in cut_out_people(camera)]
    return fit_detector(pupil, Labels(labels.train, judged), recipe, run, options, cutouts)


def _label(job: Job, teacher: str | Detector | None, run: Run, seconds: float) -> Labeller:
    """Label the job's sources, going on from where an unfinished run of the same ones stopped."""
    files = [path for source in job.sources for path in (source.path, *source.files)]
    name = type(teacher).__name__ if isinstance(teacher, Detector) else str(teacher)
    lengths = [source.length for source in job.sources]
    sizes = [[str(path), path.stat().st_size if path.is_file() else 0] for path in files]
    labeller = Labeller(run.folder / "labelled", [name, lengths, sizes])
    if run.has_finished():
        run.last.unlink()
    else:
        labeller.resume()
    if not labeller.images:
        shutil.rmtree(labeller.folder, ignore_errors=True)
    run.add_seconds(labeller.seconds)
    if labeller.done < len(job.sources):
        labeller.label(job.sources, job.load_networks(), job.device, seconds)
    labeller.resume()  # from the file, so that a resumed run sees the very same numbers
    return labeller


def _split(images: Sequence[LabelledImage]) -> Labels:
    """Set aside whole clips, from all over the video: its end is what later footage will resemble most."""
    clips = by_group(images)
    if len(clips) < 4:
        return hold_out([image._replace(group="") for image in images])
    held = clips[min(len(clips), _HELD_OUT_CLIP) // 2 :: _HELD_OUT_CLIP]
    spans = [(_camera(clip[0]), (clip[0].time or 0) - _GAP, (clip[-1].time or 0) + _GAP) for clip in held]

    def is_near(image: LabelledImage) -> bool:
        return any(camera == _camera(image) and start < (image.time or 0) < end for camera, start, end in spans)

    return Labels([image for image in images if not is_near(image)], [image for clip in held for image in clip])


def _camera(image: LabelledImage) -> str:
    return image.group.partition("-")[0]

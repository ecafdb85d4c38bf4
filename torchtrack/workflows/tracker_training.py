"""`torchtrack train tracker`: record what the step is given, then fit it."""

import hashlib
import logging
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils import _pytree as pytree

from torchtrack.detectors import Detector
from torchtrack.errors import InputError
from torchtrack.io import BoxRows, Source, open_source, read_tracks, sequence
from torchtrack.io.files import prepare_outputs
from torchtrack.io.labels.sequences import find_sequences
from torchtrack.pipeline.detection import detect_ticks
from torchtrack.pipeline.feeds import read_ahead
from torchtrack.pipeline.methods import make_steps
from torchtrack.pipeline.opening import AnyPath
from torchtrack.pipeline.settings import GIVEN, choose_device, detector_loader
from torchtrack.trackers import FusionTracker, Observation, Tracker
from torchtrack.training.fit import fit
from torchtrack.training.picture import draw_summary
from torchtrack.training.run import Run
from torchtrack.training.tracking.tape import Recording
from torchtrack.training.tracking.task import TrackerTask, score_recordings
from torchtrack.training.trainer import parse_options
from torchtrack.workflows.prior_training import fit_priors

logger = logging.getLogger(__name__)

_DEFAULT_STEPS = 300
_FIGURES = ("HOTA", "MOTA", "IDF1")


def train_tracker(
    *data: AnyPath,
    out: AnyPath,
    minutes: float | None = None,
    val: Sequence[AnyPath] = (),
    method: str = "fusion",
    model: AnyPath | None = None,
    detector: str | Detector | None = None,
    every: int = 1,
    fps: float | None = None,
    streams: int = 40,
    window: int = 10,
    learning_rate: float = 0.07,
    trainer: Mapping[str, Any] | None = None,
) -> dict[str, float]:
    """Fit the tracker's noise, costs and life cycle by gradient descent, and save the best parameters as `out`.

    The best are those with the highest HOTA on the validation sequences, which may be the starting ones.

    Args:
        data: MOTChallenge sequence folders with truth, or folders of them.
        out: The file to write, for `--model`.
        minutes: The budget, to which the schedule fits itself. Without it, 300 steps.
        val: Sequences to choose the best parameters on; by default the `data` itself.
        method: Whose parameters: "fusion"; or "bayes", whose forests are grown at once, and which takes no `model`.
        model: A file with the parameters to start from; by default the built-in ones.
        detector: Whose boxes to fit for. By default a sequence's own `det/det.txt`, or else the default detector's.
        every: Fit for a frame rate that is this many times lower than the data's.
        fps: The frame rate of a sequence that does not state one.
        streams: Places in the data that are tracked at once.
        window: Frames that each gradient runs back through.
        learning_rate: Adam's peak, as a share of each parameter.
        trainer: Arguments of Lightning's Trainer.

    Returns:
        HOTA, MOTA and IDF1 on the validation sequences, and those at the start as "start_HOTA" and so on. For
        "bayes", the recall and precision of its classifiers.
    """
    run, options = Run(Path(out), minutes), parse_options(trainer)
    if method not in ("fusion", "bayes"):
        raise InputError(f"the method {method!r} has no tracker to fit; choose from fusion, bayes")
    if method == "bayes" and model is not None:
        raise InputError("the forests of bayes are grown anew, so --model does not apply")
    for name, value in {"every": every, "streams": streams, "window": window, "learning_rate": learning_rate}.items():
        if not 0 < value <= 100_000:
            raise InputError(f"{name} must be above 0 and at most 100,000, not {value}")
    step = make_steps({FusionTracker: {}}, None if model is None else Path(model))[FusionTracker]
    load_detector = detector_loader(detector, {})
    train_on, judge_on = (_open(paths, detector, fps) for paths in (data, val))
    if not train_on:
        raise InputError("no data was given")
    if method == "fusion":
        run.prepare([] if model is None else [Path(model)])
    else:
        prepare_outputs([Path(out)])
    blind = any(source.detections is None for source, _ in (*train_on, *judge_on))
    network = load_detector().to(choose_device(None)) if blind else None
    if method == "bayes":
        return fit_priors(train_on, judge_on, network, Path(out), minutes)
    train, validation = (
        [one for source, truth in part for one in record(source, truth, network, every)]
        for part in (train_on, judge_on)
    )
    return fit_tracker(TrackerTask(step, train, validation or train, streams, window, learning_rate), run, options)


def fit_tracker(task: TrackerTask, run: Run, options: Mapping[str, Any]) -> dict[str, float]:
    digest = hashlib.sha256(b"".join(one.numpy().tobytes() for one in (task.tape.seen.scores, task.tape.truth.boxes)))
    resume = run.claim({"data": digest.hexdigest(), "streams": task.streams, "window": task.window})
    start = score_recordings(task.fitted_step(), task.validation).scores()
    logger.info("at the start: %s", ", ".join(f"{name} {start[name]:.1f}" for name in _FIGURES))
    if not resume:
        run.start_from({f"val/{name}": start[name] for name in _FIGURES}, task.checkpoint())
    if run.minutes is None and not {"max_steps", "max_epochs"} & set(options):
        options = {**options, "max_steps": _DEFAULT_STEPS}
    fit(task, run, resume, options, devices=1, gradient_clip_val=0.5)
    if run.leads:
        draw_summary(run)
    return {name: run.best[f"val/{name}"] for name in _FIGURES} | {f"start_{name}": start[name] for name in _FIGURES}


def record(source: Source, truth: BoxRows, detector: Detector | None, every: int = 1) -> list[Recording]:
    """Track a source, and keep what the step is given. There is a recording for each of the `every` first frames."""
    latest: list[Observation] = []
    step = FusionTracker()
    step.register_forward_pre_hook(lambda _, inputs: latest.append(inputs[1]))
    trackers = [Tracker(step, device="cpu") for _ in range(every)]
    frames: list[list[tuple[int, Observation, int]]] = [[] for _ in trackers]
    with ExitStack() as stack:
        for (found,) in detect_ticks(zip(read_ahead(stack, source)), [source], detector, choose_device(None)):
            assert found is not None
            number, time, image = found.frame
            if number > truth.frames[-1]:
                break
            if number >= truth.frames[0]:
                tracker = trackers[number % every]
                tracker.update(found.boxes, found.scores, time, frame=image)
                assert tracker.state is not None
                held = int((~tracker.state.slots.free).sum())
                frames[number % every].append((number, pytree.tree_map_only(Tensor, torch.clone, latest[-1]), held))
                latest.clear()
    recordings = []
    for numbers, observations, counts in (zip(*part) for part in frames if part):
        own = BoxRows._make(column[np.isin(truth.frames, numbers)] for column in truth)
        recordings.append(Recording(source.name, list(numbers), list(observations), own, int(np.quantile(counts, 0.9))))
    if not recordings:
        raise InputError(f"{source.path}: has none of the frames that its truth lists")
    return recordings


def _open(paths: Sequence[AnyPath], detector: str | Detector | None, fps: float | None) -> list[tuple[Source, BoxRows]]:
    opened = []
    for path in map(Path, paths):
        if not (folders := find_sequences(path)):
            cause = f"is no sequence with {sequence.TRUTH}, and holds none" if path.exists() else "no such folder"
            raise InputError(f"{path}: {cause}")
        for folder in folders:
            truth = read_tracks(folder / sequence.TRUTH)
            if not truth.scores.any():
                raise InputError(f"{folder / sequence.TRUTH}: holds nobody")
            given = detector == GIVEN or (detector is None and (folder / sequence.DETECTIONS).is_file())
            opened.append((open_source(folder, fps=fps, given=given), truth))
    return opened

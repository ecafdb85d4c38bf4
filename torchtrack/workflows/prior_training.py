"""`torchtrack train tracker --method bayes`."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import torch

from torchtrack.detectors import Detector
from torchtrack.errors import InputError
from torchtrack.io import BoxRows, Frame, Source
from torchtrack.io.checkpoints import Checkpoint, save_checkpoint
from torchtrack.pipeline.detection import detect_ticks
from torchtrack.pipeline.feeds import read_ahead
from torchtrack.pipeline.settings import choose_device
from torchtrack.training.priors import Examples, grow_priors, judge, score_priors

_MIN_SCORE = 0.05  # as the tracker's
_DETECTING = 0.8  # of the budget

Labelled = Sequence[tuple[Source, BoxRows]]


def fit_priors(
    train: Labelled, validation: Labelled, detector: Detector | None, out: Path, minutes: float | None
) -> dict[str, float]:
    """Save the priors of the sequences to `train` on, and return their scores on those for `validation`, if any."""
    seconds = math.inf if minutes is None else 60 * _DETECTING * minutes / (len(train) + len(validation))

    def examples(sequences: Labelled) -> Examples:
        frames = [one for source, truth in sequences for one in _judged(source, truth, detector, seconds)]
        if not frames:
            raise InputError(f"{sequences[0][0].path}: has none of the frames that its truth lists")
        return Examples(*map(torch.cat, zip(*frames)))

    taught = examples(train)
    priors = grow_priors(taught)
    save_checkpoint(out, Checkpoint.of(priors, **priors.arguments()))
    return score_priors(priors, examples(validation) if validation else taught)


def _judged(source: Source, truth: BoxRows, detector: Detector | None, seconds: float) -> Iterator[Examples]:
    """Yield each frame's examples. A detector that falls behind its `seconds` skips frames."""
    if source.size is None:
        raise InputError(f"{source.path}: the size of its images is not known; give it a seqinfo.ini")
    if source.detections is not None:
        source, seconds = replace(source, read_images=None), math.inf
    first, last, start = truth.frames[0], truth.frames[-1], time.monotonic()

    def is_due(frame: Frame) -> bool:
        share = (frame.number - first) / max(last - first, 1)
        return 0 <= share <= 1 and (share == 0 or time.monotonic() - start <= share * seconds)

    with ExitStack() as stack:
        frames = zip(filter(is_due, read_ahead(stack, source)))
        for (found,) in detect_ticks(frames, [source], detector, choose_device(None)):
            assert found is not None
            assert source.size is not None
            boxes, scores = (torch.tensor(part[found.scores >= _MIN_SCORE]) for part in (found.boxes, found.scores))
            yield judge(boxes, scores, source.size, truth, found.frame.number)

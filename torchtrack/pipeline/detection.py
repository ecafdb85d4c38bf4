"""Give each frame its boxes, from a detector or from a file."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from torchtrack.detectors import Detector
from torchtrack.io.mot import BOX_DECIMALS, SCORE_DECIMALS
from torchtrack.io.sources import Frame, Source
from torchtrack.trackers.pixels import group_by_size

_FRAMES_A_BATCH = 8  # on a GPU; a CPU gains nothing by waiting for more than one


class Detected(NamedTuple):
    frame: Frame
    boxes: NDArray[np.float64]  # (D, 4) xyxy
    scores: NDArray[np.float64]  # (D,)


def detect_ticks(
    ticks: Iterable[Sequence[Frame | None]],
    sources: Sequence[Source],
    detector: Detector | None,
    device: torch.device,
    raw: bool = False,
) -> Iterator[list[Detected | None]]:
    """Add boxes to `ticks`, each of which holds a frame or None for each source.

    The images of all sources without detections of their own go through the `detector` as one batch for each size.
    With `raw`, it gives its boxes from before suppression and the cut; a source's own stand in for those as they are.
    """
    ticks_a_batch = 1 if device.type == "cpu" else max(1, _FRAMES_A_BATCH // len(sources))
    ticks = iter(ticks)
    while batch := list(islice(ticks, ticks_a_batch)):
        frames = [(source, frame) for tick in batch for source, frame in zip(sources, tick)]
        results = [_given(source, frame) for source, frame in frames]
        if detector is not None:
            waiting = [frame if result is None else None for (_, frame), result in zip(frames, results)]
            for index, result in _run(detector, waiting, device, raw):
                results[index] = result
        yield from (results[start : start + len(sources)] for start in range(0, len(results), len(sources)))


def _given(source: Source, frame: Frame | None) -> Detected | None:
    if frame is None or source.detections is None:
        return None
    rows = source.detections.at(frame.number)
    return Detected(frame, source.detections.boxes[rows], source.detections.scores[rows])


def _run(
    detector: Detector, frames: list[Frame | None], device: torch.device, raw: bool
) -> Iterator[tuple[int, Detected]]:
    images = [None if frame is None else torch.from_numpy(frame.image).permute(2, 0, 1) for frame in frames]
    for indices, batch in group_by_size(images):
        with torch.inference_mode():
            found = (detector.candidates if raw else detector)(batch.to(device))
        # Rounded and ordered as a file's rows are, so that saved detections give the very same tracks.
        all_boxes = found.boxes.double().numpy(force=True).round(BOX_DECIMALS)
        all_scores = found.scores.double().numpy(force=True).round(SCORE_DECIMALS)
        for index, boxes, scores in zip(indices, all_boxes, all_scores):
            order = np.lexsort([*boxes.T, -scores])[: np.count_nonzero(scores)]
            frame = frames[index]
            assert frame is not None
            yield index, Detected(frame, boxes[order], scores[order])

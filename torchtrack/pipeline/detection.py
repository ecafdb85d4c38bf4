"""Give each frame its boxes: from a detector, from a file, or carried over from the last frame that had some."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchtrack.detectors import Detections, Detector
from torchtrack.detectors.cascade.detector import CascadeDetector, CascadeWatch
from torchtrack.geometry.camera import Camera
from torchtrack.io.mot import BOX_DECIMALS, SCORE_DECIMALS
from torchtrack.io.sources import Frame, Source
from torchtrack.pipeline.transfers import download, upload_image
from torchtrack.trackers.carrier import BoxCarrier
from torchtrack.trackers.pixels import group_by_size

_FRAMES_A_BATCH = 8  # on a GPU; a CPU gains nothing by waiting for more than one


class Detected(NamedTuple):
    frame: Frame
    boxes: NDArray[np.float64]  # (D, 4) xyxy
    scores: NDArray[np.float64]  # (D,)
    skipped: bool = False  # by the detector
    pixels: Tensor | None = None  # the image, if it is on the device already


Tick = list[Detected | None]


def pixels_of(seen: Detected | Frame | None, device: torch.device) -> Tensor | None:
    """Return a frame's image on the device, without sending it there twice."""
    if isinstance(seen, Detected):
        return pixels_of(seen.frame, device) if seen.pixels is None else seen.pixels
    return None if seen is None or seen.image is None else upload_image(seen.image, device)


def is_skipped(number: int, every: int) -> bool:
    return (number - 1) % every != 0


def detect_ticks(
    ticks: Iterable[Sequence[Frame | None]],
    sources: Sequence[Source],
    detector: Detector | None,
    device: torch.device,
    raw: bool = False,
    every: int = 1,
    cameras: Sequence[Camera | None] | None = None,
) -> Iterator[Tick]:
    """Add boxes to `ticks`, each of which holds a frame or None for each source.

    The images of all sources without detections of their own go through the `detector` as one batch for each size.
    With `raw`, it gives its boxes from before suppression and the cut; a source's own stand in for those as they are.
    Only one frame in `every` gets any. The sources' `cameras` narrow a cascade's search.
    """
    at_once = device.type == "cpu" or any(source.address for source in sources)
    ticks_a_batch = 1 if at_once else max(1, _FRAMES_A_BATCH // len(sources))
    watches = []
    if isinstance(detector, CascadeDetector):
        watches = [detector.watch(camera) for camera in cameras or [None] * len(sources)]
    ticks = iter(ticks)
    while batch := list(islice(ticks, ticks_a_batch)):
        frames = [(source, frame) for tick in batch for source, frame in zip(sources, tick)]
        results = [_given(source, frame, every) for source, frame in frames]
        if detector is not None:
            waiting = [frame if result is None else None for (_, frame), result in zip(frames, results)]
            found = _watch(watches, waiting, device, raw) if watches else _run(detector, waiting, device, raw)
            for index, result in found:
                results[index] = result
        yield from (results[start : start + len(sources)] for start in range(0, len(results), len(sources)))


def carry_ticks(ticks: Iterable[Tick], device: torch.device) -> Iterator[Tick]:
    """Give each frame that the detector skipped the boxes of its stream's last frame, moved with their pixels."""
    carriers: dict[int, tuple[BoxCarrier, NDArray[np.float64]]] = {}
    for tick in ticks:
        for stream, one in enumerate(tick):
            if one is not None and not one.skipped:
                carriers[stream] = BoxCarrier(device), one.scores
                carriers[stream][0].start(one.frame.image, one.boxes)
            elif one is not None and stream in carriers:
                carrier, scores = carriers[stream]
                tick[stream] = one._replace(
                    boxes=carrier.carry(one.frame.image).double().numpy(force=True), scores=scores
                )
        yield tick


def _given(source: Source, frame: Frame | None, every: int) -> Detected | None:
    if frame is not None and is_skipped(frame.number, every):
        return Detected(frame, np.zeros((0, 4)), np.zeros(0), skipped=True)
    if frame is not None and source.detected and frame.number in source.detected:
        return Detected(frame, *source.detected[frame.number])
    if frame is None or source.detections is None:
        return None
    rows = source.detections.at(frame.number)
    return Detected(frame, source.detections.boxes[rows], source.detections.scores[rows])


def _run(
    detector: Detector, frames: list[Frame | None], device: torch.device, raw: bool
) -> Iterator[tuple[int, Detected]]:
    images = [pixels_of(frame, device) for frame in frames]
    for indices, batch in group_by_size(images):
        with torch.inference_mode():
            found = (detector.candidates if raw else detector)(batch)
        for index, one in _as_in_a_file(download(found, device), indices, frames):
            yield index, one._replace(pixels=images[index])


def _watch(
    watches: list[CascadeWatch], frames: list[Frame | None], device: torch.device, raw: bool
) -> Iterator[tuple[int, Detected]]:
    for index, frame in enumerate(frames):
        if frame is not None and frame.image is not None:
            watch, image = watches[index % len(watches)], upload_image(frame.image, device)
            with torch.inference_mode():
                found = (watch.candidates if raw else watch)(image, frame.time)
            for _, one in _as_in_a_file(download(found, device), [index], frames):
                yield index, one._replace(pixels=image)


def _as_in_a_file(found: Detections, indices: list[int], frames: list[Frame | None]) -> Iterator[tuple[int, Detected]]:
    """Round and order the boxes as a file's rows are, so that saved detections give the very same tracks."""
    all_boxes = found.boxes.double().numpy(force=True).round(BOX_DECIMALS)
    all_scores = found.scores.double().numpy(force=True).round(SCORE_DECIMALS)
    for index, boxes, scores in zip(indices, all_boxes, all_scores):
        order = np.lexsort([*boxes.T, -scores])[: np.count_nonzero(scores)]
        frame = frames[index]
        assert frame is not None
        yield index, Detected(frame, boxes[order], scores[order])

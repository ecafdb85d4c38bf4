"""Let a slow detector label clips from all over a video, and correct it by tracking."""

import json
import logging
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchtrack.detectors import Detector
from torchtrack.geometry import pairwise_iou
from torchtrack.io import Frame, Source
from torchtrack.io.images import shrink, write_image
from torchtrack.io.labels import LabelledImage
from torchtrack.io.labels.coco import CocoFile, write_coco
from torchtrack.offline import BoxRefiner
from torchtrack.pipeline.detection import Detected, detect_ticks
from torchtrack.pipeline.feeds import read_ahead
from torchtrack.trackers import Tracker, Tracks

logger = logging.getLogger(__name__)

_INTERVAL = 0.27  # seconds between a clip's frames: far enough to differ, near enough to track
_CLIP_FRAMES = 8
_MOST_IMAGES = 20_000
_LARGEST_SIDE = 1080
_DECODING_SHARE = 0.3  # of the time, at most
_SAVE_INTERVAL = 15.0  # seconds


class Labeller:
    """Keep a data set of model-labelled frames in a `folder`, in COCO's form. Each clip is a video of its own there.

    Args:
        identity: What is labelled, and by whom. The labels in the folder are kept if theirs is the same.
    """

    def __init__(self, folder: Path, identity: Any) -> None:
        self.folder, self.path, self.identity = folder, folder / "labels.json", json.loads(json.dumps(identity))
        self.images: list[LabelledImage] = []
        self.seconds, self.done = 0.0, 0  # the time spent, and the sources finished

    def resume(self) -> None:
        if self.path.exists() and (info := (file := CocoFile(self.path)).content["info"])["of"] == self.identity:
            self.images = [image._replace(group=image.group.rpartition(":")[2]) for image in file.images()]
            self.seconds, self.done = info["seconds"], info["sources_done"]

    def label(self, sources: Sequence[Source], teacher: Detector | None, device: torch.device, seconds: float) -> None:
        """Label until these `seconds` are spent, those from before a `resume` included."""
        start = saved = time.monotonic() - self.seconds
        for index in range(self.done, len(sources)):
            source, prefix = sources[index], f"{index + 1}-"
            share = (start + seconds - time.monotonic()) / (len(sources) - index)
            after = max((image.number or 0 for image in self.images if image.group.startswith(prefix)), default=0)
            for clip in _clips(source, after, share, _MOST_IMAGES // len(sources)):
                detected = [one for (one,) in detect_ticks(zip(clip), [source], teacher, device) if one]
                self.images += self._keep(detected, f"{prefix}{clip[0].number}")
                self.seconds = time.monotonic() - start
                if time.monotonic() - saved > _SAVE_INTERVAL:
                    saved = time.monotonic()
                    self._save()
                    logger.info("labelled %d frames; at frame %d of %s", len(self.images), clip[-1].number, source.name)
            self.done, self.seconds = index + 1, time.monotonic() - start
            self._save()

    def _keep(self, clip: list[Detected], name: str) -> Iterator[LabelledImage]:
        (self.folder / "images").mkdir(parents=True, exist_ok=True)
        for found, (people, ignored) in zip(clip, correct_by_tracking(clip)):
            number, moment, pixels = found.frame
            assert pixels is not None
            small, path = shrink(pixels, _LARGEST_SIDE), self.folder / "images" / f"{name.split('-')[0]}-{number}.jpg"
            write_image(path, small)
            factor, size = len(small) / len(pixels), (small.shape[1], len(small))
            yield LabelledImage(path, size, people * factor, ignored * factor, name, moment, number)

    def _save(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        info = {"description": "Model-labelled by torchtrack adapt", "of": self.identity}
        write_coco(self.path, self.images, info | {"seconds": self.seconds, "sources_done": self.done})


def correct_by_tracking(clip: Sequence[Detected]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each frame's people and its regions to ignore, as xyxy boxes.

    A box that a lasting track takes is a person, however weak, and so is the track's box in a short gap. A weak box
    without a track is background. Where tracking and a confident detector disagree, neither is believed.
    """
    tracker, refiner = Tracker(), BoxRefiner()
    for found in clip:
        slots = tracker.advance(found.boxes, found.scores, found.frame.time, found.frame.image)
        refiner.add(found.frame.time, found.boxes, slots)
    tracks = refiner.finish()
    seen = [set(one.ids[one.detections >= 0].tolist()) for one in tracks]
    around = [
        (seen[index - 1] if index else set()) & set().union(*seen[index + 1 : index + 2]) for index in range(len(clip))
    ]
    return [_sort_boxes(*frame) for frame in zip(clip, tracks, around)]


def _sort_boxes(found: Detected, tracks: Tracks, seen_around: set[int]) -> tuple[np.ndarray, np.ndarray]:
    """`seen_around` holds the ids that were detected in both neighbouring frames."""
    taken, filled = tracks.detections[tracks.detections >= 0].numpy(), (tracks.detections < 0).numpy()
    trusted = filled & np.isin(tracks.ids.numpy(), list(seen_around))
    people = np.vstack([found.boxes[taken], tracks.boxes.numpy()[trusted]])
    overlap = pairwise_iou(torch.from_numpy(found.boxes), torch.from_numpy(people)).numpy().max(1, initial=0)
    doubtful = (found.scores >= 0.5) & (overlap < 0.5)
    return people, np.vstack([found.boxes[doubtful], tracks.boxes.numpy()[filled & ~trusted]])


def _clips(source: Source, after: int, seconds: float, most_images: int) -> Iterator[list[Frame]]:
    """Yield clips from after a frame number, as many as the caller gets through in these `seconds`.

    A clip begins whenever the video is further along than the time is, so the clips spread evenly however slow the
    caller turns out to be. A video too long to decode in that time is sampled as far as it can be.
    """
    start, working, images = time.monotonic(), 0.0, 0
    clip: list[Frame] = []
    with ExitStack() as stack:
        for frame in read_ahead(stack, source):
            spent = time.monotonic() - start
            if frame.number <= after or (clip and frame.time - clip[-1].time < _INTERVAL):
                continue
            if not clip and images:
                if spent + working / images * _CLIP_FRAMES / 2 > seconds:
                    break
                # The first frames come from the read-ahead, and say little about the speed of decoding.
                reach = _DECODING_SHARE * seconds * max(frame.number, 200) / max(spent - working, 1e-9)
                along = (frame.number - after) / max(1, min(source.length or math.inf, reach) - after)
                if along < max(spent / seconds, images / most_images):
                    continue
            clip.append(frame)
            if len(clip) == _CLIP_FRAMES:
                paused = time.monotonic()
                yield clip
                working, images, clip = working + time.monotonic() - paused, images + len(clip), []
        else:
            yield from [clip] if len(clip) > (2 if images else 0) else []  # fewer frames make no track
            return
    if frame.number < 0.8 * (source.length or math.inf):
        logger.info("%s: the time for labelling ran out at frame %d", source.path, frame.number)

"""Track independent, uncalibrated streams as one batch."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import zip_longest

import torch

from torchtrack.detectors import Detector
from torchtrack.io.prefetch import prefetch
from torchtrack.io.sources import Frame, Source
from torchtrack.offline import BoxRefiner
from torchtrack.pipeline.detection import detect_ticks
from torchtrack.pipeline.frames import Step, TrackedFrame
from torchtrack.trackers import TrackBatch, Tracker, Tracks
from torchtrack.trackers.inputs import pad_views

_FRAMES_AHEAD = 8


def read_ahead(stack: ExitStack, source: Source) -> Iterator[Frame]:
    """Return a source's frames, decoded in a thread that ends with the `stack`."""
    if source.read_images is None:
        return source.frames()
    return stack.enter_context(closing(prefetch(source.frames(), _FRAMES_AHEAD)))


class StreamRun:
    """One pass of a `tracker` over `sources`. With `offline`, `refined` can follow `online`."""

    def __init__(self, sources: Sequence[Source], tracker: Tracker, device: torch.device, offline: bool) -> None:
        self.sources, self.tracker, self.device = sources, tracker, device
        self._refiners = [BoxRefiner() for _ in sources] if offline else []

    def online(self, detector: Detector | None) -> Iterator[Step]:
        times = [0.0] * len(self.sources)
        with ExitStack() as stack:
            ticks = zip_longest(*(read_ahead(stack, source) for source in self.sources))
            for tick in detect_ticks(ticks, self.sources, detector, self.device):
                # For a stream that has ended, time stands still.
                times = [one.frame.time if one else time for one, time in zip(tick, times)]
                images = [one.frame.image if one else None for one in tick]
                boxes, scores = pad_views([one and one.boxes for one in tick], [one and one.scores for one in tick])
                slots = self.tracker.advance(boxes, scores, times, images)
                batch = TrackBatch.from_slots(slots, slots.reported)
                for stream, (source, one) in enumerate(zip(self.sources, tick)):
                    if one is not None:
                        if self._refiners:
                            self._refiners[stream].add(one.frame.time, one.boxes, slots, stream)
                        yield _step(batch[stream], source, one.frame)

    def refined(self, images: bool) -> Iterator[Step]:
        """Yield the same frames with hindsight, one source after another. `images` decodes them again."""
        for source, refiner in zip(self.sources, self._refiners):
            with ExitStack() as stack:
                timed = (Frame(number, time, None) for number, time in enumerate(refiner.times, 1))
                for tracks, frame in zip(refiner.finish(), read_ahead(stack, source) if images else timed):
                    yield _step(tracks, source, frame)


def _step(tracks: Tracks, source: Source, frame: Frame) -> Step:
    return Step(source.name, frame.number, frame.time, [TrackedFrame.of(tracks, source.name, frame)])

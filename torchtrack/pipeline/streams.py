"""Track independent streams in the image, as one batch."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import zip_longest

import torch

from torchtrack.detectors import Detector
from torchtrack.geometry.camera import Camera
from torchtrack.io.prefetch import prefetch
from torchtrack.io.rig import Rig
from torchtrack.io.sources import Frame, Source
from torchtrack.offline import BoxRefiner
from torchtrack.pipeline.detection import carry_ticks, detect_ticks
from torchtrack.pipeline.frames import Step, TrackedFrame, within
from torchtrack.pipeline.grounding import Grounding
from torchtrack.trackers import TrackBatch, Tracker, Tracks
from torchtrack.trackers.inputs import pad_views
from torchtrack.trackers.step import FrameStep

_FRAMES_AHEAD = 8


def read_ahead(stack: ExitStack, source: Source) -> Iterator[Frame]:
    """Return a source's frames, decoded in a thread that ends with the `stack`."""
    if source.read_images is None:
        return source.frames()
    return stack.enter_context(closing(prefetch(source.frames(), _FRAMES_AHEAD)))


class StreamRun:
    """One pass of a `tracker` over `units`: sources, or rigs of one camera, whose tracks are then put on the floor.

    Given what makes a `refiner` for a camera, `refined` can follow `online`. The detector sees one frame in `every`.
    """

    def __init__(
        self,
        units: Sequence[Source | Rig],
        tracker: Tracker,
        device: torch.device,
        refiner: Callable[[Camera | None], BoxRefiner] | None = None,
        every: int = 1,
    ) -> None:
        self.units, self.tracker, self.device, self.every = units, tracker, device, every
        self.cameras = [unit.cameras[0].camera if isinstance(unit, Rig) else None for unit in units]
        self.sources = [unit.sources[0] if isinstance(unit, Rig) else unit for unit in units]
        self._refiners = [refiner(camera) for camera in self.cameras] if refiner else []

    def online(self, detector: Detector | None) -> Iterator[Step]:
        times, steps = [0.0] * len(self.sources), [_step_maker(unit) for unit in self.units]
        with ExitStack() as stack:
            ticks = zip_longest(*(read_ahead(stack, source) for source in self.sources))
            found = detect_ticks(ticks, self.sources, detector, self.device, every=self.every, cameras=self.cameras)
            if self.every > 1 and not isinstance(self.tracker.step, FrameStep):
                found = carry_ticks(found, self.device)
            for tick in found:
                # For a stream that has ended, time stands still.
                times = [one.frame.time if one else time for one, time in zip(tick, times)]
                images = [one.frame.image if one else None for one in tick]
                boxes, scores = pad_views([one and one.boxes for one in tick], [one and one.scores for one in tick])
                detecting = self.every == 1 or [not (one and one.skipped) for one in tick]
                slots = self.tracker.advance(boxes, scores, times, images, detecting)
                batch = TrackBatch.from_slots(slots, slots.reported)
                for stream, one in enumerate(tick):
                    if one is not None:
                        if self._refiners:
                            self._refiners[stream].add(one.frame.time, one.boxes, slots, stream)
                        yield steps[stream](batch[stream], one.frame)

    def refined(self, images: bool) -> Iterator[Step]:
        """Yield the same frames with hindsight, one source after another. `images` decodes them again."""
        for unit, source, refiner in zip(self.units, self.sources, self._refiners):
            step = _step_maker(unit)
            with ExitStack() as stack:
                timed = (Frame(number, time, None) for number, time in enumerate(refiner.times, 1))
                for tracks, frame in zip(refiner.finish(), read_ahead(stack, source) if images else timed):
                    yield step(tracks, frame)


def _step_maker(unit: Source | Rig) -> Callable[[Tracks, Frame], Step]:
    """Return a function that turns the tracks of a unit's frames, in their order, into steps."""
    if isinstance(unit, Source):
        return lambda tracks, frame: Step(
            unit.name, frame.number, frame.time, [TrackedFrame.of(tracks, unit.name, frame)]
        )
    (view,) = unit.cameras
    ground = Grounding(view.camera)

    def on_floor(tracks: Tracks, frame: Frame) -> Step:
        floor = within(ground(frame.time, tracks), unit.area)
        frames = [TrackedFrame.of(tracks, view.source.name, frame, floor)]
        return Step(unit.name, frame.number, frame.time + view.offset, frames, floor)

    return on_floor

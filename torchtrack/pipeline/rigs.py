"""Track rigs as one batch."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import islice, zip_longest

from torchtrack.detectors import Detector
from torchtrack.io.alignment import RigStep, align
from torchtrack.io.rig import Rig
from torchtrack.io.sources import Frame
from torchtrack.offline import FloorRefiner
from torchtrack.pipeline.detection import Detected, carry_ticks, detect_ticks
from torchtrack.pipeline.frames import Step, TrackedFrame, within
from torchtrack.pipeline.streams import read_ahead
from torchtrack.trackers import FloorTracks, RigTracker

_Tick = Sequence[RigStep | None]


class RigRun:
    """One pass of a `tracker` over `rigs`. With `offline`, `refined` can follow `online`."""

    def __init__(self, rigs: Sequence[Rig], tracker: RigTracker, offline: bool, every: int = 1) -> None:
        self.rigs, self.tracker, self.every = rigs, tracker, every
        self._refiners = [FloorRefiner(len(rig.cameras)) for rig in rigs] if offline else []
        self._moments: list[list[RigStep]] = [[] for _ in rigs]

    def online(self, detector: Detector | None) -> Iterator[Step]:
        times = [0.0] * len(self.rigs)
        with ExitStack() as stack:
            for tick, detected in self._detect(stack, detector):
                # For a rig that has ended, time stands still.
                times = [moment.time if moment else time for moment, time in zip(tick, times)]
                in_turn = iter(detected)
                by_rig = [list(islice(in_turn, len(rig.cameras))) for rig in self.rigs]
                boxes = [[one and one.boxes for one in rig] for rig in by_rig]
                scores = [[one and one.scores for one in rig] for rig in by_rig]
                images = [
                    [frame and frame.image for frame in _frames(rig, moment)] for rig, moment in zip(self.rigs, tick)
                ]
                slots = self.tracker.advance(boxes, scores, times, images)
                for index, (rig, moment) in enumerate(zip(self.rigs, tick)):
                    if moment is not None:
                        if self._refiners:
                            self._refiners[index].add(moment.time, slots, index)
                            self._moments[index].append(_without_images(moment))
                        yield _step(rig, moment, FloorTracks.from_slots(slots, index, len(rig.cameras)))

    def _detect(self, stack: ExitStack, detector: Detector | None) -> Iterator[tuple[_Tick, list[Detected | None]]]:
        """Yield each rig's next step, with the boxes of all their cameras in one list."""
        waiting: deque[_Tick] = deque()  # not tee, which would hold on to dozens of steps' images

        def frames() -> Iterator[list[Frame | None]]:
            for tick in zip_longest(*(_read(stack, rig) for rig in self.rigs)):
                waiting.append(tick)
                yield [frame for rig, moment in zip(self.rigs, tick) for frame in _frames(rig, moment)]

        sources = [source for rig in self.rigs for source in rig.sources]
        cameras, device = [one.camera for rig in self.rigs for one in rig.cameras], self.tracker.device
        found = detect_ticks(frames(), sources, detector, device, every=self.every, cameras=cameras)
        for detected in carry_ticks(found, device) if self.every > 1 else found:
            yield waiting.popleft(), detected

    def refined(self, images: bool) -> Iterator[Step]:
        """Yield the same steps with hindsight, one rig after another. `images` decodes them again."""
        for rig, refiner, moments in zip(self.rigs, self._refiners, self._moments):
            with ExitStack() as stack:
                for tracks, moment in zip(refiner.finish(), _read(stack, rig) if images else moments):
                    yield _step(rig, moment, tracks)


def _read(stack: ExitStack, rig: Rig) -> Iterator[RigStep]:
    return align(rig, [read_ahead(stack, source) for source in rig.sources])


def _frames(rig: Rig, moment: RigStep | None) -> list[Frame | None]:
    return moment.frames if moment else [None] * len(rig.cameras)


def _without_images(moment: RigStep) -> RigStep:
    return moment._replace(frames=[frame and frame._replace(image=None) for frame in moment.frames])


def _step(rig: Rig, moment: RigStep, tracks: FloorTracks) -> Step:
    floor = within(tracks, rig.area)
    seen = zip(tracks.views, rig.sources, moment.frames)
    frames = [TrackedFrame.of(view, source.name, frame, floor) for view, source, frame in seen if frame]
    return Step(rig.name, moment.number, moment.time, frames, floor)

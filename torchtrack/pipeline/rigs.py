"""Track rigs as one batch."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack

from torchtrack.io.alignment import RigStep
from torchtrack.io.rig import Rig
from torchtrack.offline import FloorRefiner
from torchtrack.pipeline.batches import BatchRun, Moments, Progress
from torchtrack.pipeline.detection import Tick, pixels_of
from torchtrack.pipeline.feeds import read_steps
from torchtrack.pipeline.frames import Found, Step, TrackedFrame, within
from torchtrack.pipeline.members import holding
from torchtrack.pipeline.plan import Plan
from torchtrack.pipeline.transfers import download
from torchtrack.trackers import FloorTracks, RigTracker


class RigRun(BatchRun):
    """One pass of a `tracker` over `rigs`."""

    tracker: RigTracker

    def __init__(self, rigs: Sequence[Rig], tracker: RigTracker, plan: Plan, progress: Progress) -> None:
        super().__init__(rigs, plan.device, plan.detect_every, progress)
        self.rigs, self.tracker, self.offline = rigs, tracker, plan.offline
        self._refiners = [FloorRefiner(len(rig.cameras)) for rig in rigs] if plan.offline else []
        self._past: list[list[tuple[RigStep, list[Found]]]] = [[] for _ in rigs]

    def _track(self, moments: Moments, boxes: list[Tick], times: list[float], waiting: list[int]) -> Iterator[Step]:
        found = [[one and one.boxes for one in rig] for rig in boxes]
        scores = [[one and one.scores for one in rig] for rig in boxes]
        frames = [moment.frames if moment else [None] * len(rig) for moment, rig in zip(moments, boxes)]
        # A method that needs no detector has frames without boxes.
        images = [[pixels_of(one or frame, self.device) for one, frame in zip(*rig)] for rig in zip(boxes, frames)]
        with holding(self.tracker, waiting):
            slots = self.tracker.advance(found, scores, times, images)
        slots = download(slots if self._refiners else slots._replace(embeddings=None), self.device)
        for index, (rig, moment) in enumerate(zip(self.rigs, moments)):
            if moment is not None:
                if self._refiners:
                    self._refiners[index].add(moment.time, slots, index)
                    self._past[index].append((_without_images(moment), found[index]))
                yield _step(rig, moment, FloorTracks.from_slots(slots, index, len(rig.cameras)), found[index])

    def _refined(self, index: int, images: bool) -> Iterator[Step]:
        rig, past, self._past[index] = self.rigs[index], self._past[index], []
        with ExitStack() as stack:
            moments = read_steps(stack, rig) if images else (moment for moment, _ in past)
            for tracks, (_, found), moment in zip(self._refiners[index].finish(), past, moments):
                yield _step(rig, moment, tracks, found)


def _without_images(moment: RigStep) -> RigStep:
    return moment._replace(frames=[frame and frame._replace(image=None) for frame in moment.frames])


def _step(rig: Rig, moment: RigStep, tracks: FloorTracks, found: list[Found]) -> Step:
    floor = within(tracks, rig.area)
    seen = zip(tracks.views, rig.sources, moment.frames)
    frames = [TrackedFrame.of(view, source.name, frame, floor) for view, source, frame in seen if frame]
    boxes = [own for own, frame in zip(found, moment.frames) if frame]
    return Step(rig.name, moment.number, moment.time, frames, floor, boxes)

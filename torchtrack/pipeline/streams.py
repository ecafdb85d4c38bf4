"""Track independent streams in the image, as one batch."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

from torchtrack.geometry.camera import Camera
from torchtrack.io.alignment import RigStep
from torchtrack.io.rig import Rig
from torchtrack.io.sources import Frame
from torchtrack.offline import BoxRefiner
from torchtrack.pipeline.batches import BatchRun, Moments, Progress
from torchtrack.pipeline.detection import Tick, is_skipped, pixels_of
from torchtrack.pipeline.feeds import read_steps
from torchtrack.pipeline.frames import Found, Step, TrackedFrame, within
from torchtrack.pipeline.grounding import Grounding
from torchtrack.pipeline.members import holding
from torchtrack.pipeline.opening import Unit
from torchtrack.pipeline.plan import Plan
from torchtrack.pipeline.transfers import download
from torchtrack.trackers import Tracker, Tracks
from torchtrack.trackers.inputs import pad_views
from torchtrack.trackers.step import FrameStep

MakeRefiner = Callable[[Camera | None], BoxRefiner]


class StreamRun(BatchRun):
    """One pass of a `tracker` over `units`: sources, or rigs of one camera, whose tracks are then put on the floor.

    Given what makes a `refiner` for a camera, `refined` can follow `online`.
    """

    tracker: Tracker

    def __init__(
        self, units: Sequence[Unit], tracker: Tracker, plan: Plan, progress: Progress, refiner: MakeRefiner | None
    ) -> None:
        super().__init__(units, plan.device, plan.detect_every, progress)
        self.tracker, self.carries, self.offline = tracker, not isinstance(tracker.step, FrameStep), plan.offline
        self._on_floor = plan.wants_floor and any(self.cameras)
        self._poses = [unit.cameras[0].poses if isinstance(unit, Rig) else None for unit in units]
        self._refiners = [refiner(camera) for camera in self.cameras] if refiner else []
        self._past: list[list[tuple[Found, Camera | None]]] = [[] for _ in units]

    def _begin(self) -> None:
        super()._begin()
        self._looked = [not (start.number and is_skipped(start.frames[0], self.every)) for start in self._starts]
        if self._on_floor and self.tracker.state is None:
            self.tracker.place_cameras(*self.cameras)
        self._grounds = [Grounding() if camera else None for camera in self.cameras]
        for ground, restored in zip(self._grounds, self._restored):
            if ground and "ground" in restored:
                ground.memory = restored["ground"]

    def _snapshot(self, index: int) -> dict[str, Any]:
        ground = self._grounds[index]
        return super()._snapshot(index) | ({"ground": ground.memory} if ground else {})

    def _track(self, moments: Moments, boxes: list[Tick], times: list[float], waiting: list[int]) -> Iterator[Step]:
        tick = [one for (one,) in boxes]
        padded = pad_views([one and one.boxes for one in tick], [one and one.scores for one in tick])
        images = [pixels_of(one, self.device) for one in tick]
        self._looked = [not one.skipped if one else looked for one, looked in zip(tick, self._looked)]
        if any(self._poses):
            self.tracker.place_cameras(*(self._posed(stream, one and one.frame) for stream, one in enumerate(tick)))
        with holding(self.tracker, waiting):
            slots = self.tracker.advance(*padded, times, images, self.every == 1 or self._looked)
        poses = self.tracker.step.poses(self.tracker.state) if self._on_floor else None
        slots, poses = download((slots if self.offline else slots._replace(embeddings=None), poses), self.device)
        for stream, (one, camera) in enumerate(zip(tick, self.cameras)):
            if one:
                camera = camera._replace(pose=poses[stream].double()) if camera and poses is not None else camera
                if self.offline:
                    self._refiners[stream].add(one.frame.time, one.boxes, slots, stream)
                    self._past[stream].append((one.boxes, camera))
                yield self._step(stream, Tracks.from_slots(slots, slots.reported, stream), one.frame, one.boxes, camera)

    def _posed(self, stream: int, frame: Frame | None) -> Camera | None:
        camera, pose = self.cameras[stream], (self._poses[stream] or {}).get(frame.number if frame else 0)
        return None if camera is None or pose is None else camera._replace(pose=pose)

    def _refined(self, index: int, images: bool) -> Iterator[Step]:
        refiner, past, self._past[index] = self._refiners[index], self._past[index], []
        self._grounds[index] = self._grounds[index] and Grounding()
        with ExitStack() as stack:
            timed = (RigStep(n, time, [Frame(n, time, None)]) for n, time in enumerate(refiner.times, 1))
            moments = read_steps(stack, self.units[index]) if images else timed
            for tracks, (found, camera), (_, _, (frame,)) in zip(refiner.finish(), past, moments):
                assert frame is not None
                yield self._step(index, tracks, frame, found, camera)

    def _step(self, stream: int, tracks: Tracks, frame: Frame, found: Found, camera: Camera | None) -> Step:
        unit, ground, floor = self.units[stream], self._grounds[stream], None
        if ground and camera and isinstance(unit, Rig):
            floor = within(ground(camera, frame.time, tracks), unit.area)
        frames = [TrackedFrame.of(tracks, self.sources[stream].name, frame, floor)]
        return Step(unit.name, frame.number, frame.time, frames, floor, [found])

"""What all runs share: read a batch of sources or rigs, find their boxes, and say how far each has come."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from typing import Any

import torch

from torchtrack.detectors import Detector
from torchtrack.detectors.cascade import CascadeDetector
from torchtrack.io.alignment import Position, RigStep
from torchtrack.io.rig import Rig
from torchtrack.io.sources import Frame
from torchtrack.pipeline import members
from torchtrack.pipeline.detection import Tick, carry_ticks, detect_ticks
from torchtrack.pipeline.feeds import Round, feed, rounds
from torchtrack.pipeline.frames import IDLE, Step, with_skips_marked
from torchtrack.pipeline.opening import Unit, is_remote, sources_of
from torchtrack.trackers.stillness import StillnessCheck

_CASCADE_RUN_UP = 20.0  # seconds in which it learns the background again

Moments = Sequence[RigStep | None]


@dataclass
class Progress:
    """What a job's runs and its outputs tell each other, by the names of the units."""

    starts: dict[str, Position] = field(default_factory=dict)
    states: dict[str, dict[str, Any]] = field(default_factory=dict)  # to start from
    snapshots: dict[str, Callable[[], dict[str, Any]]] = field(default_factory=dict)  # the state after the last step
    ended: deque[str] = field(default_factory=deque)


class BatchRun:
    """One pass over `units`, whose detector sees one frame in `every`. A subclass turns boxes into steps."""

    tracker: Any = None
    carries = True  # whether the frames that the detector skips need boxes
    offline = raw = False

    def __init__(self, units: Sequence[Unit], device: torch.device, every: int, progress: Progress) -> None:
        self.units, self.device, self.every, self.progress = units, device, every, progress
        self.sources = [source for unit in units for source in sources_of(unit)]
        self.cameras = [
            camera
            for unit in units
            for camera in ([one.camera for one in unit.cameras] if isinstance(unit, Rig) else [None])
        ]
        self._saved: dict[str, Any] | None = None

    def online(self, detector: Detector | None) -> Iterator[Step]:
        """Yield each step as it is tracked, and `IDLE` while all cameras are between frames."""
        self._begin()
        times, running = [start.time for start in self._starts], set(range(len(self.units)))
        remote = any(map(is_remote, self.units))
        unchecked = isinstance(detector, CascadeDetector) and not getattr(self.tracker, "stillness", None)
        checks = [StillnessCheck(f"the cascade on {source.name}") for source in self.sources if unchecked]
        with ExitStack() as stack:
            for (moments, ended), boxes in self._detect(stack, detector):
                running.difference_update(ended)
                self.progress.ended.extend(self.units[index].name for index in ended)
                if any(moments):
                    # For a unit without a frame, time stands still.
                    times = [moment.time if moment else time for moment, time in zip(moments, times)]
                    self._saved = None
                    for check, one in zip(checks, chain.from_iterable(boxes)):
                        if one and one.pixels is not None:
                            check([one.pixels], [one.frame.time])
                    waiting = [index for index in running if moments[index] is None]
                    yield from map(self._marked, self._track(moments, boxes, times, waiting))
                elif remote:
                    yield IDLE

    def refined(self, images: bool) -> Iterator[Step]:
        """Yield the same steps with hindsight, one unit after another. `images` decodes them again."""
        for index, unit in enumerate(self.units if self.offline else []):
            yield from map(self._marked, self._refined(index, images))
            self.progress.ended.append(unit.name)

    def _refined(self, index: int, images: bool) -> Iterator[Step]:
        raise NotImplementedError

    def _marked(self, step: Step) -> Step:
        return with_skips_marked(step, self.every) if self.every > 1 else step

    def _track(self, moments: Moments, boxes: list[Tick], times: list[float], waiting: list[int]) -> Iterator[Step]:
        """Take one step of the units that have a moment. The `waiting` ones will have more later."""
        raise NotImplementedError

    def _begin(self) -> None:
        names = [unit.name for unit in self.units]
        self._starts = [
            self.progress.starts.get(unit.name) or Position.first(len(sources_of(unit))) for unit in self.units
        ]
        self._restored = [self.progress.states.pop(name, {}) for name in names]
        if self._restored[0].get("tracker"):
            self.tracker.load_state_dict(members.joined([own.pop("tracker") for own in self._restored]))
        self.progress.snapshots.update({name: partial(self._snapshot, index) for index, name in enumerate(names)})

    def _snapshot(self, index: int) -> dict[str, Any]:
        if self.tracker is None:
            return {}
        self._saved = self._saved or self.tracker.state_dict()
        return {"tracker": members.member(self._saved, index)}

    def _detect(self, stack: ExitStack, detector: Detector | None) -> Iterator[tuple[Round, list[Tick]]]:
        """Yield each round, with the boxes of each unit's cameras."""
        counts = [len(sources_of(unit)) for unit in self.units]
        feeds = [
            feed(stack, unit, start, self._run_up(unit, detector)) for unit, start in zip(self.units, self._starts)
        ]
        pending: deque[Round] = deque()  # not tee, which would hold on to dozens of steps' images

        def frames() -> Iterator[list[Frame | None]]:
            for now in rounds(feeds):
                pending.append(now)
                yield [
                    frame
                    for one, count in zip(now.moments, counts)
                    for frame in (one.frames if one else [None] * count)
                ]

        found = detect_ticks(frames(), self.sources, detector, self.device, self.raw, self.every, self.cameras)
        for tick in carry_ticks(found, self.device) if self.every > 1 and self.carries else found:
            now, in_turn = pending.popleft(), iter(tick)
            boxes = [list(islice(in_turn, count)) for count in counts]
            for index, moment in enumerate(now.moments):
                if moment and moment.number <= self._starts[index].number:
                    now.moments[index], boxes[index] = None, [None] * counts[index]
            yield now, boxes

    def _run_up(self, unit: Unit, detector: Detector | None) -> int:
        """Return how many steps a resumed unit repeats, for the stages before the tracker that remember frames."""
        carried = math.ceil((self.every - 1) * unit.fps / min(source.fps for source in sources_of(unit)))
        return carried + round(_CASCADE_RUN_UP * unit.fps) * isinstance(detector, CascadeDetector)

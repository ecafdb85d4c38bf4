"""Read sources and rigs side by side, a step of each at a time."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import islice
from typing import NamedTuple

from torchtrack.io.alignment import Position, RigStep, align, align_live
from torchtrack.io.prefetch import poll, prefetch
from torchtrack.io.rig import Rig
from torchtrack.io.sources import Frame, Source
from torchtrack.pipeline.opening import Unit, sources_of

_FRAMES_AHEAD = 8

Feed = Iterator[RigStep | None]  # None while a camera has no new frame


class Round(NamedTuple):
    moments: list[RigStep | None]  # of each unit
    ended: list[int]  # the units that have just turned out to have no more


def read_ahead(stack: ExitStack, source: Source) -> Iterator[Frame]:
    """Return a source's frames, decoded in a thread that ends with the `stack`."""
    if source.read_images is None or source.live:
        return source.frames()
    return stack.enter_context(closing(prefetch(source.frames(), _FRAMES_AHEAD)))


def read_steps(stack: ExitStack, unit: Unit) -> Iterator[RigStep]:
    """Return all steps of a unit that is not live."""
    if isinstance(unit, Rig):
        return align(unit, [read_ahead(stack, source) for source in unit.sources])
    return (RigStep(frame.number, frame.time, [frame]) for frame in read_ahead(stack, unit))


def feed(stack: ExitStack, unit: Unit, start: Position, run_up: int) -> Feed:
    """Return a unit's steps after the `start`; from a file also the `run_up` steps before it."""
    sources = sources_of(unit)
    if cameras := [source.live for source in sources if source.live]:
        return align_live(cameras, [one.offset for one in unit.cameras] if isinstance(unit, Rig) else [0.0], start)
    steps = islice(read_steps(stack, unit), max(0, start.number - run_up), None)
    return stack.enter_context(closing(poll(steps, 1))) if any(source.address for source in sources) else steps


def rounds(feeds: Sequence[Feed]) -> Iterator[Round]:
    """Yield what each feed has next, until all have ended."""
    running = dict(enumerate(feeds))
    while running:
        now = Round([None] * len(feeds), [])
        for index, steps in list(running.items()):
            try:
                now.moments[index] = next(steps)
            except StopIteration:
                now.ended.append(index)
                del running[index]
        yield now

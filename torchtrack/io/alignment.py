"""Group the frames of a rig's cameras into steps, by their times."""

from collections.abc import Iterator, Sequence
from itertools import tee
from typing import NamedTuple

from torchtrack.io.rig import Rig
from torchtrack.io.sources import Frame


class RigStep(NamedTuple):
    number: int  # from 1
    time: float  # seconds on the rig's clock
    frames: list[Frame | None]  # for each camera; None where it has no frame at this time


def align(rig: Rig, streams: Sequence[Iterator[Frame]]) -> Iterator[RigStep]:
    """Yield every frame of the cameras' `streams` once, with the others that come within half a frame after it.

    So the steps are the frames of the fastest camera. The frames' times are those of the rig's clock.
    """
    timed = _on_rig_clock(rig, streams)
    waiting = [next(stream, None) for stream in timed]
    number = 0
    while any(waiting):
        start = min(frame.time for frame in waiting if frame)
        frames = [frame if frame and frame.time <= start + 0.501 / rig.fps else None for frame in waiting]
        number += 1
        yield RigStep(number, start, frames)
        waiting = [next(stream, None) if taken else frame for stream, taken, frame in zip(timed, frames, waiting)]


def _on_rig_clock(rig: Rig, streams: Sequence[Iterator[Frame]]) -> list[Iterator[Frame]]:
    """Add each camera's offset, and give a camera without times those of the one that it follows."""
    streams = list(streams)
    for index, one in enumerate(rig.cameras):
        if one.follows is not None:
            streams[one.follows], leader = tee(streams[one.follows])
            streams[index] = _following(streams[index], leader, one.source.fps)
    return [_shifted(stream, one.offset) for stream, one in zip(streams, rig.cameras)]


def _following(frames: Iterator[Frame], leader: Iterator[Frame], fps: float) -> Iterator[Frame]:
    time = -1 / fps
    for frame in frames:
        timed = next(leader, None)
        time = time + 1 / fps if timed is None else timed.time
        yield frame._replace(time=time)


def _shifted(frames: Iterator[Frame], offset: float) -> Iterator[Frame]:
    return (frame._replace(time=frame.time + offset) for frame in frames)

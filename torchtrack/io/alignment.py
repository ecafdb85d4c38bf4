"""Group the frames of a rig's cameras into steps, by their times."""

import time as clock
from collections.abc import Iterator, Sequence
from itertools import tee
from typing import NamedTuple

from torchtrack.io.live import LiveCamera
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


class Position(NamedTuple):
    """How far a source or a rig has come."""

    number: int  # of the last step
    time: float
    frames: list[int]  # the number of each camera's last frame
    started: float | None = None  # for live cameras, time 0 in seconds since 1970

    @classmethod
    def first(cls, cameras: int) -> "Position":
        return cls(0, 0.0, [0] * cameras)


def align_live(cameras: Sequence[LiveCamera], offsets: Sequence[float], start: Position) -> Iterator[RigStep | None]:
    """Yield the steps of live `cameras` that follow the `start`, or None while there is none. This never waits.

    A step is due when every camera has a frame, or when one frame has waited for the others for a frame's time.
    """
    for camera in cameras:
        camera.begin()
    number, time, counts = start.number, start.time, list(start.frames)
    zero = clock.monotonic() - max(0.0 if start.started is None else clock.time() - start.started, time)
    while not all(camera.ended for camera in cameras):
        oldest = [camera.waiting_since() for camera in cameras]
        waiting = [(since, offset) for since, offset in zip(oldest, offsets) if since is not None]
        interval = min((camera.interval for camera in cameras if camera.interval and not camera.fault), default=0.0)
        if not waiting or (len(waiting) < len(cameras) and clock.monotonic() - min(waiting)[0] < 0.9 * interval):
            yield None
            continue
        newest = max(since + offset for since, offset in waiting)
        frames: list[Frame | None] = []
        for index, (camera, offset) in enumerate(zip(cameras, offsets)):
            taken = camera.take(newest - offset - interval)
            counts[index] += taken is not None
            frames.append(taken and Frame(counts[index], max(taken[0] - zero, 0.0) + offset, taken[1]))
        times = [frame.time for frame in frames if frame]
        number, time = number + 1, max(time, sum(times) / len(times))
        yield RigStep(number, time, frames)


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

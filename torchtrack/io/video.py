"""Read video files through PyAV: upright frames with their true times."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
from numpy.typing import NDArray

from torchtrack.errors import InputError, InputWarning
from torchtrack.io.addresses import Address

Image = NDArray[np.uint8]  # (H, W, 3) RGB

# FFmpeg would draw a text file as a film of its characters.
_TEXT_CODECS = {"ansi", "bintext", "idf", "xbin"}
_DOWNLOAD_TIMEOUT = 30.0  # seconds


class VideoInfo(NamedTuple):
    size: tuple[int, int]  # width and height, upright
    fps: float | None  # None where the frames carry no times
    length: int | None  # frames, where the file says


def probe_video(path: Path | Address) -> VideoInfo:
    """Check that a file holds a video by decoding its first frame."""
    try:
        with _open(path) as container:
            streams = container.streams.video
            if not streams or streams[0].codec_context is None or streams[0].codec_context.name in _TEXT_CODECS:
                raise InputError(f"{path}: holds no video")
            stream = streams[0]
            frame = next(container.decode(stream), None)
            if frame is None:
                raise InputError(f"{path}: holds no frame that can be decoded")
            rate = stream.average_rate or stream.guessed_rate
            fps = float(rate) if rate and frame.time is not None else None
            length = stream.frames or (
                round(container.duration / av.time_base * fps) if container.duration and fps else 0
            )
            height, width, _ = upright(frame).shape
            return VideoInfo((width, height), fps, length or None)
    except av.FFmpegError as error:
        raise InputError(f"{path}: is not a video that can be read: {error.strerror}") from None


def read_video(path: Path | Address, fps: float) -> Iterator[tuple[float, Image]]:
    """Yield each frame's time in seconds from the first, and its image. `fps` times the frames that carry no time.

    A damaged file yields what can be read, and then warns.
    """
    count, time, origin, damaged = 0, -1 / fps, None, False
    with _open(path) as container:
        stream = container.streams.video[0]
        stream.thread_type = "AUTO"
        size: tuple[int, int] | None = None
        for frame in _decode(container, stream):
            if frame is None:
                damaged = True
                continue
            size = size or (frame.width, frame.height)
            if frame.time is not None and (origin is None or frame.time - origin <= time):
                origin = frame.time - (time + 1 / fps)  # the start, or a clock that was set back
            time = time + 1 / fps if frame.time is None or origin is None else frame.time - origin
            count += 1
            yield time, upright(frame, size)
        promised = _stated_duration(container, stream)
    if damaged or time + max(0.5, 3 / fps) < promised:
        of_whole = f" of {promised:.1f} s" if promised else ""
        message = f"{path}: is damaged or cut off; the readable part ends at frame {count}, {time:.1f} s{of_whole}"
        warnings.warn(message, InputWarning, stacklevel=2)


def _open(path: Path | Address) -> av.container.InputContainer:
    try:
        return path.open(_DOWNLOAD_TIMEOUT) if isinstance(path, Address) else av.open(str(path.absolute()))
    except av.FFmpegError as error:  # not passed on, as it holds the password
        raise InputError(f"{path}: is not a video that can be read: {error.strerror}") from None


def _decode(container: av.container.InputContainer, stream: av.VideoStream) -> Iterator[av.VideoFrame | None]:
    """Yield the frames, and None for each stretch that cannot be decoded."""
    try:
        for packet in container.demux(stream):
            if packet.is_corrupt:
                yield None
            try:
                yield from stream.decode(packet)
            except av.FFmpegError:
                yield None
    except av.FFmpegError:
        yield None


def _stated_duration(container: av.container.InputContainer, stream: av.VideoStream) -> float:
    if stream.duration and stream.time_base:
        return float(stream.duration * stream.time_base)
    # The container's duration is its longest stream's, and sound may outlast the picture.
    return container.duration / av.time_base if container.duration and len(container.streams) == 1 else 0.0


def upright(frame: av.VideoFrame, size: tuple[int, int] | None = None) -> Image:
    width, height = size or (frame.width, frame.height)
    image = frame.to_ndarray(format="rgb24", width=width, height=height)
    return np.ascontiguousarray(np.rot90(image, round(frame.rotation / 90)), dtype=np.uint8)

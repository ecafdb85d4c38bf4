"""One connection to a camera, from its first frame until it breaks."""

import math
import time
from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import NamedTuple

import av
import cv2
import numpy as np

from torchtrack.io.addresses import Address
from torchtrack.io.video import Image, upright

# Every frame that FFmpeg holds back to learn about the stream arrives late.
_QUICK_START = {"analyzeduration": "100000", "fpsprobesize": "0"}
_UNTIMED_FORMATS = ("mpjpeg", "mjpeg", "jpeg_pipe", "h264", "hevc")  # FFmpeg makes up their timestamps
_REFUSALS = (av.HTTPUnauthorizedError, av.HTTPForbiddenError, av.HTTPNotFoundError, av.InvalidDataError)
_LONGEST_DELAY = 1.0  # seconds by which a timestamp may trail its frame's arrival
_DRIFT = 0.002  # by which a camera's clock may be slower than ours
_SILENCE = "nothing came for {:g} s"


class Picture(NamedTuple):
    """A decoded frame. It is turned into RGB only if it is not dropped."""

    stamp: float | None  # seconds on the camera's clock
    fps: float | None  # as the camera states it
    size: tuple[int, int]  # width and height
    convert: Callable[[tuple[int, int]], Image]  # to RGB of a size


class CameraError(Exception):
    """A camera gives no frames. If it has `refused`, the address is more likely at fault than the network."""

    def __init__(self, cause: str, refused: bool = False) -> None:
        super().__init__(cause)
        self.refused = refused


class NotLiveError(Exception):
    """The address is that of a file with an end."""


def read_pictures(address: Address, timeout: float, may_be_file: bool) -> Generator[Picture, None, None]:
    """Yield a camera's frames as they come, and raise a `CameraError` when they stop."""
    if address.webcam is not None:
        yield from _from_webcam(address.webcam)
    try:
        with address.open(timeout, **_QUICK_START) as container:
            if may_be_file and address.secret.startswith("http") and _has_an_end(container):
                raise NotLiveError
            yield from _from_container(container, timeout)
        cause, refused = "the stream has ended", False
    except av.FFmpegError as error:
        cause = _SILENCE.format(timeout) if isinstance(error, av.ExitError) else str(error.strerror)
        refused = isinstance(error, _REFUSALS)
    raise CameraError(cause, refused)  # out here, as FFmpeg's error holds the password


def _has_an_end(container: av.container.InputContainer) -> bool:
    if container.format.name == "hls":
        return bool(container.duration)
    return (container.size or 0) > 0 and container.format.name not in _UNTIMED_FORMATS


def _from_container(container: av.container.InputContainer, timeout: float) -> Generator[Picture, None, None]:
    if not container.streams.video or container.streams.video[0].codec_context is None:
        raise CameraError("it holds no video", refused=True)
    stream, timed = container.streams.video[0], container.format.name not in _UNTIMED_FORMATS
    stream.thread_type = "SLICE"  # a thread for each frame would delay them all
    latest, stamp = time.monotonic(), None
    for packet in _packets(container, timeout):
        if time.monotonic() - latest > 3 * timeout:  # long enough to wait for a key frame
            raise CameraError(f"no picture came for {3 * timeout:g} s")
        try:
            frames = stream.decode(packet) if packet.stream.index == stream.index else []
        except av.FFmpegError:
            continue
        for frame in frames:
            if container.format.name == "hls" and stamp is not None and frame.time is not None:
                time.sleep(min(max(0.98 * (frame.time - stamp) - (time.monotonic() - latest), 0), 1))  # comes in bursts
            latest, stamp = time.monotonic(), frame.time if timed else None
            rate = stream.codec_context.framerate or stream.average_rate
            fps = float(rate) if timed and rate and rate <= 1000 else None
            size = (frame.height, frame.width) if round(frame.rotation / 90) % 2 else (frame.width, frame.height)
            yield Picture(stamp, fps, size, partial(_from_frame, frame))


def _packets(container: av.container.InputContainer, timeout: float) -> Iterator[av.Packet]:
    asked = time.monotonic()
    for packet in container.demux():
        if time.monotonic() - asked >= timeout:  # FFmpeg gives up by handing over what it held from before the silence
            raise CameraError(_SILENCE.format(timeout))
        yield packet
        asked = time.monotonic()


def _from_frame(frame: av.VideoFrame, size: tuple[int, int]) -> Image:
    return upright(frame, (size[1], size[0]) if round(frame.rotation / 90) % 2 else size)


def _from_webcam(number: int) -> Generator[Picture, None, None]:
    capture = cv2.VideoCapture(number)  # unlike FFmpeg, OpenCV knows a webcam by its number on every system
    try:
        if not capture.isOpened():
            raise CameraError("there is no such camera, or it is in use")
        rate = capture.get(cv2.CAP_PROP_FPS)
        while (taken := capture.read())[0]:
            height, width = taken[1].shape[:2]
            yield Picture(None, rate if rate > 0 else None, (width, height), partial(_from_bgr, taken[1]))
        raise CameraError("it has stopped giving frames")
    finally:
        capture.release()


def _from_bgr(image: np.ndarray, size: tuple[int, int]) -> Image:
    return np.asarray(cv2.cvtColor(cv2.resize(image, size), cv2.COLOR_BGR2RGB), dtype=np.uint8)


class CameraClock:
    """Put a camera's timestamps on our clock: they keep their spacing, free of the network's jitter.

    The frame that came quickest tells best how the clocks differ. A jump in the timestamps sets the difference anew.
    """

    def __init__(self) -> None:
        self._ahead, self._arrival, self._time = math.inf, 0.0, -math.inf

    def __call__(self, stamp: float | None, arrival: float) -> float:
        """Return the time at which a frame was taken. It is later than the last one's, and about its `arrival`."""
        taken = arrival
        if stamp is not None:
            self._ahead = min(self._ahead + _DRIFT * abs(arrival - self._arrival), arrival - stamp)
            if not max(self._time, arrival - _LONGEST_DELAY) < stamp + self._ahead:
                self._ahead = arrival - stamp
            taken = stamp + self._ahead
        self._arrival, self._time = arrival, max(taken, self._time + 1e-4)
        return self._time

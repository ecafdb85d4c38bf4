"""Write H.264 video."""

import io
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np

from torchtrack.io.video import Image

_TICK = Fraction(1, 90_000)
# Written in fragments, a file can be played even if it is never closed. Closing makes an ordinary one of it.
_FRAGMENTS = {"movflags": "hybrid_fragmented+delay_moov", "frag_duration": "1000000", "flush_packets": "1"}


class VideoWriter:
    """Encode RGB images as H.264, each at its own time. Closing it completes the file."""

    def __init__(self, path: Path, fps: float) -> None:
        self._file = _ShieldedFile(str(path), "w")
        self._container = av.open(self._file, "w", "mp4", container_options=_FRAGMENTS)
        rate = Fraction(fps).limit_denominator(1001)
        self._stream = self._container.add_stream("libx264", rate, options={"preset": "veryfast", "crf": "20"})
        self._stream.pix_fmt = "yuv420p"
        self._stream.codec_context.time_base = _TICK
        self._last_tick, self._start = -1, 0.0

    def write(self, image: Image, time: float) -> None:
        if image.shape[0] % 2 or image.shape[1] % 2:  # players need even sizes
            image = np.pad(image, [(0, image.shape[0] % 2), (0, image.shape[1] % 2), (0, 0)], mode="edge")
        if self._last_tick < 0:
            self._stream.height, self._stream.width = image.shape[:2]
            self._start = time
        frame = av.VideoFrame.from_ndarray(image, format="rgb24")
        self._last_tick = max(self._last_tick + 1, round((time - self._start) / _TICK))
        frame.pts, frame.time_base = self._last_tick, _TICK
        self._container.mux(self._stream.encode(frame))
        self._file.check()

    def close(self) -> None:
        try:
            if self._last_tick >= 0:
                self._container.mux(self._stream.encode())
        finally:
            self._container.close()
            self._file.close()
        self._file.check()


class _ShieldedFile(io.FileIO):
    """Keeps its errors from FFmpeg, whose muxer crashes if it is closed after a failed write."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        written = 0
        try:
            while self.failure is None and written < len(data):
                written += super().write(data[written:])
        except OSError as error:
            self.failure = OSError(error.errno, error.strerror, self.name)
        return len(data)

    def check(self) -> None:
        if self.failure:
            raise self.failure

"""Live cameras. Each has a thread that keeps it connected and holds its newest frames."""

import logging
import math
import threading
import time
import weakref
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

from torchtrack.errors import InputError
from torchtrack.io.addresses import Address
from torchtrack.io.connections import CameraClock, CameraError, NotLiveError, Picture, read_pictures
from torchtrack.io.video import Image

logger = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 8.0  # seconds between attempts to connect
_PATIENCE = 0.5  # seconds for the cameras to hang up


class StreamSettings(NamedTuple):
    timeout: float = 5.0  # seconds of silence after which a connection counts as lost
    give_up: float = math.inf  # seconds without a frame after which a lost camera counts as ended
    queue: int = 4  # frames that may wait for each camera


class LiveCamera:
    """A camera that is read from now until `close`. Times are those of `time.monotonic`."""

    def __init__(self, address: Address, settings: StreamSettings, arrived: threading.Event) -> None:
        self.address, self._settings, self._arrived = address, settings, arrived
        self.size: tuple[int, int] | None = None  # of its first frame, to which later ones are scaled
        self.fps: float | None = None
        self.fault: Exception | None = None  # why it gives no frames now
        self.interval = 0.0  # the usual seconds between its frames
        self._latest = -math.inf
        self.dropped = self.reconnections = 0
        self._waiting: deque[tuple[float, Picture]] = deque(maxlen=settings.queue)
        self._lock, self._tried, self._closed = threading.Lock(), threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._keep_reading, name="torchtrack-camera", daemon=True)
        self._thread.start()

    def wait_for_first_attempt(self) -> None:
        self._tried.wait()

    @property
    def reached(self) -> bool:
        return self._latest > -math.inf

    @property
    def ended(self) -> bool:
        return self._closed.is_set() and not self._waiting

    def begin(self) -> None:
        """Forget the frames that came while nobody was ready for them."""
        with self._lock:
            self._waiting.clear()
            self.dropped = 0

    def waiting_since(self) -> float | None:
        """Return the time of the oldest frame that waits."""
        with self._lock:
            return self._waiting[0][0] if self._waiting else None

    def take(self, not_before: float = -math.inf) -> tuple[float, Image] | None:
        """Return the oldest frame and its time at once, if one waits. Those too old are dropped, but for the last."""
        with self._lock:
            while len(self._waiting) > 1 and self._waiting[0][0] < not_before:
                self._waiting.popleft()
                self.dropped += 1
            if not self._waiting:
                return None
            taken, picture = self._waiting.popleft()
        return taken, picture.convert(self.size or picture.size)

    def images(self) -> Iterator[tuple[float, Image]]:
        """Yield each frame with its seconds from now, waiting for them as long as it takes."""
        self.begin()
        start = time.monotonic()
        while not self.ended:
            if frame := self.take():
                yield frame[0] - start, frame[1]
            else:
                time.sleep(0.005)

    def close(self) -> None:
        """Tell the thread to end, which it does with the next frame or time-out."""
        self._closed.set()

    def join(self, seconds: float) -> None:
        if threading.current_thread() is not self._thread:
            self._thread.join(max(seconds, 0))

    def _keep_reading(self) -> None:
        clock, pause, latest = CameraClock(), _FIRST_PAUSE, time.monotonic()
        try:
            while not self._closed.is_set():
                try:
                    with closing(read_pictures(self.address, self._settings.timeout, not self._tried.is_set())) as read:
                        for picture in read:
                            if self._closed.is_set():
                                return
                            pause, latest = _FIRST_PAUSE, time.monotonic()
                            self._put(clock(picture.stamp, latest), picture)
                except CameraError as error:
                    if self.reached and not self.fault and not self._closed.is_set():
                        logger.warning("%s: lost at %s: %s", self.address, time.strftime("%F %T"), error)
                    self.fault = error.with_traceback(None)
                self._tried.set()
                if time.monotonic() - latest >= self._settings.give_up:
                    logger.warning("%s: is given up after %g s without a frame", self.address, self._settings.give_up)
                    return
                self._closed.wait(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)
        except NotLiveError as error:
            self.fault = error
        finally:
            self._closed.set()
            self._tried.set()

    def _put(self, taken: float, picture: Picture) -> None:
        if self.fault:
            logger.info("%s: connected at %s", self.address, time.strftime("%F %T"))
            self.reconnections += self.reached
        elif self._tried.is_set():
            gap = min(taken - self._latest, 1.0)
            self.interval += (gap - self.interval) * (0.1 if self.interval else 1)
        self.size, self.fps, self.fault = self.size or picture.size, self.fps or picture.fps, None
        self._latest = taken
        with self._lock:
            self.dropped += len(self._waiting) == self._waiting.maxlen
            self._waiting.append((taken, picture))
        self._tried.set()
        self._arrived.set()


class Switchboard:
    """The live cameras of one job. They are closed with it."""

    def __init__(self, settings: StreamSettings) -> None:
        if not (settings.timeout > 0 and settings.queue > 0):
            raise InputError("stream_settings: timeout and queue must be more than 0")
        self.settings, self.arrived = settings, threading.Event()
        self._cameras: list[LiveCamera] = []
        self._unclaimed: list[LiveCamera] = []
        self.close = weakref.finalize(self, _close_all, self._cameras)

    def wait(self) -> None:
        """Wait for a camera's next frame, but only briefly: a rig's step also falls due by the clock."""
        self.arrived.wait(0.02)
        self.arrived.clear()

    def dial(self, address: Address) -> None:
        """Begin to connect, so that several cameras take no longer than one."""
        self._cameras.append(LiveCamera(address, self.settings, self.arrived))
        self._unclaimed.append(self._cameras[-1])

    def connect(self, address: Address) -> LiveCamera:
        """Return a camera once it has given a frame or failed to."""
        if not any(camera.address == address for camera in self._unclaimed):
            self.dial(address)
        camera = next(camera for camera in self._unclaimed if camera.address == address)
        self._unclaimed.remove(camera)
        camera.wait_for_first_attempt()
        if camera.size is None and isinstance(camera.fault, CameraError) and camera.fault.refused:
            raise InputError(f"{address}: cannot be read: {camera.fault}")
        return camera


def _close_all(cameras: list[LiveCamera]) -> None:
    for camera in cameras:
        camera.close()
    deadline = time.monotonic() + _PATIENCE
    for camera in cameras:
        camera.join(deadline - time.monotonic())

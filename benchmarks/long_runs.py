"""Whether long runs stay as small and as fast as they begin, and whether a stalled camera holds up the others.

python -m benchmarks.long_runs [million] [stream] [stall]
"""

import os
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
import torch

import torchtrack
from benchmarks.common import DATA, print_table
from tests.cameras import Camera
from torchtrack.io import open_source
from torchtrack.pipeline.job import Job
from torchtrack.pipeline.outputs import Outputs

FRAMES, MINUTES, FPS = 1_000_000, 30, 25


class Gauge:
    """Times each frame beside a young tracker's, as the machine's own speed drifts by more than is looked for."""

    def __init__(self, every: int, seconds: float = np.inf) -> None:
        self.every, self.deadline, self.frames, self.rows = every, time.monotonic() + seconds, 0, []
        self.boxes, self.mark = np.array([[10.0, 20, 50, 120], [90, 20, 130, 120]]), time.thread_time()

    def __call__(self, _: object) -> None:
        self.frames += 1
        if self.frames % self.every == 0:
            start, young = time.thread_time(), torchtrack.Tracker()
            for _ in range(20):
                young.update(self.boxes)
            # The system drops the libraries' pages as it likes, which could hide a leak in the resident total.
            resident, of_files = map(int, Path("/proc/self/statm").read_text().split()[1:3])
            megabytes = np.array([resident, resident - of_files]) * os.sysconf("SC_PAGE_SIZE") / 1e6
            own, self.mark = (start - self.mark) / self.every, time.thread_time()
            self.rows.append([*megabytes, 1e3 * own, 20 * own / (self.mark - start)])
        if time.monotonic() > self.deadline:
            raise TimeoutError

    def show(self, title: str) -> None:
        tenths = np.array_split(np.array(self.rows), 10)
        early, late = (np.median(part, 0) for part in (tenths[1], tenths[-1]))
        rows = [["Second tenth", *early], ["Last tenth", *late], ["Change, %", *(100 * (late / early - 1))]]
        rows = [[name, *(f"{value:.2f}" for value in values)] for name, *values in rows]
        header = ["", "Resident, MB", "Without libraries", "ms a frame", "In a young tracker's"]
        print_table(f"{title}, {self.frames} frames", header, rows)


def million() -> None:
    """Someone enters every 20 frames, and walks for 80."""
    random, starts, steps = np.random.default_rng(0), np.arange(1, FRAMES - 58, 20)[:, None], np.arange(80)
    x, y = (random.uniform(0, 900, starts.shape) + random.uniform(-4, 4, starts.shape) * steps for _ in range(2))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "square.txt")
        np.savetxt(path, np.column_stack([(starts + steps).ravel(), x.ravel(), y.ravel()]), "%d,-1,%.1f,%.1f,30,80,0.9")
        job, gauge = Job([path], fps=FPS), Gauge(1000)
        Outputs(job, Path(folder, "out")).run(None, gauge)
    gauge.show("Detections from a file")


def scene() -> tuple[list[np.ndarray], object]:
    """Return 200 frames of PETS at half size, and a detector for them that costs next to nothing."""
    frames = islice(open_source(DATA / "video/PETS09-S2L1").frames(), 200)
    images = [cv2.resize(frame.image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA) for frame in frames]
    background = np.median(images[::10], 0).astype(np.uint8)

    def detect(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        moved = cv2.cvtColor(cv2.absdiff(np.asarray(image), background), cv2.COLOR_RGB2GRAY) > 35
        patches = cv2.connectedComponentsWithStats(moved.view(np.uint8))[2][1:]
        corners, sides = np.hsplit(patches[patches[:, 4] > 80, :4], 2)
        return np.hstack([corners, corners + sides]), np.full(len(corners), 0.9)

    return images, detect


def stream() -> None:
    images, detect = scene()
    with closing(Camera(images, FPS)) as camera, tempfile.TemporaryDirectory() as folder:
        job, gauge = Job([camera.url()], detector=detect), Gauge(len(images), 60 * MINUTES)
        with suppress(TimeoutError):
            Outputs(job, Path(folder), video=True).run(job.load_networks(), gauge)
        job.switchboard.close()
    gauge.show(f"{MINUTES} minutes of a looped RTSP stream, with --video")


def stall() -> None:
    images, detect = scene()
    cameras, rates = [Camera(images, FPS) for _ in range(4)], []
    with closing(torchtrack.track(*(one.url(f"c{i}") for i, one in enumerate(cameras)), detector=detect)) as frames:
        for cameras[3].stalled, seconds in [(False, 5), (False, 30), (True, 30)]:
            counts, end = Counter(), time.monotonic() + seconds
            while time.monotonic() < end:
                counts[next(frames).name] += 1
            rates.append([counts[f"c{index}"] / seconds for index in range(4)])
    kept = [100 * stalled / before for before, stalled in zip(*rates[1:])]
    rows = [["All run", *rates[1]], ["The last has stalled", *rates[2]], ["Kept, %", *kept]]
    print_table("Frames/s of four RTSP cameras", ["", "c0", "c1", "c2", "c3"], rows)


if __name__ == "__main__":
    torch.set_num_threads(1)
    for part in sys.argv[1:] or ("million", "stream", "stall"):
        {"million": million, "stream": stream, "stall": stall}[part]()

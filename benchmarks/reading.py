"""Time and memory of reading a long file of detections, beside NumPy's bare parser: python -m benchmarks.reading"""

import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from torchtrack.io import read_detections
from torchtrack.io.mot import format_rows

FRAMES, PEOPLE = 1_000_000, 3


def write_detections(path):
    random = np.random.default_rng(0)
    corners = 1000 * random.random((1000 * PEOPLE, 2))
    boxes = np.hstack([corners, corners + 200 * random.random(corners.shape)])
    rests = [row.partition(",")[2] for row in format_rows(1, -1, boxes, random.random(len(boxes)))]
    with path.open("w") as file:
        file.writelines(f"{row // PEOPLE + 1},{rests[row % len(rests)]}" for row in range(FRAMES * PEOPLE))


def measure(read):
    """Return the CPU seconds and the peak in bytes. Tracing is slow, so it gets a run of its own."""
    start = time.process_time()
    read()
    seconds = time.process_time() - start
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def main():
    with tempfile.TemporaryDirectory() as folder:
        write_detections(path := Path(folder) / "det.txt")
        bare = measure(partial(np.loadtxt, path, delimiter=","))
        ours = measure(partial(read_detections, path))
    rows = [
        [name, f"{seconds:.1f}", f"{seconds / bare[0]:.1f}", f"{peak / FRAMES / PEOPLE:.0f}"]
        for name, (seconds, peak) in {"numpy.loadtxt": bare, "read_detections": ours}.items()
    ]
    print_table(["Reader", "CPU seconds", "Ratio", "Peak bytes a row"], rows)


if __name__ == "__main__":
    main()

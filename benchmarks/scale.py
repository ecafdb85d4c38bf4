"""Time and memory by the number of people and of streams: python -m benchmarks.scale [--device cuda]

People walk on a grid, and each is detected in every frame. Each case runs on one thread, in a process of its own.
"""

import argparse
import multiprocessing
import resource
from types import SimpleNamespace

import numpy as np
import torch

import torchtrack
from benchmarks.common import print_table
from benchmarks.single_camera import REFERENCE, run_peer
from benchmarks.speed import timed_update

PEOPLE, STREAMS = (10, 100, 1000), (1, 16, 256)
FPS, WARM_UP = 25, 3


def crowd(people: int, frames: int) -> tuple[np.ndarray, np.ndarray]:
    """Return boxes (frames, people, 4) and scores (frames, people)."""
    random = np.random.default_rng(0)
    start = np.column_stack(np.divmod(np.arange(people), round(people**0.5))) * [60, 90]
    corners = start + random.normal(0, 20, (people, 2)) * np.arange(frames)[:, None, None] / FPS
    boxes = np.concatenate([corners, corners + np.array([40, 100])], 2) + random.normal(0, 1, (frames, people, 4))
    return boxes.astype(np.float32), random.uniform(0.8, 0.95, (frames, people)).astype(np.float32)


def measure(people: int, streams: int, device: str, compile: bool) -> tuple[float, float]:
    """Return the median milliseconds for one frame of one stream, and the megabytes that tracking adds at its peak."""
    torch.set_num_threads(1)
    boxes, scores = crowd(people, WARM_UP + int(np.clip(3e7 / (people**2 * streams), 3, 40)))
    torchtrack.Tracker(device=device, compile=compile).update(boxes[0, :1])  # loads the code
    tracker, before, seconds = torchtrack.Tracker(device=device, compile=compile), peak_megabytes(device), []
    for frame, given in enumerate(zip(boxes, scores)):
        taken, tracks = timed_update(tracker, *(part[None].repeat(streams, 0) for part in given), frame / FPS)
        seconds.append(taken)
    assert tracks.mask.sum() == people * streams
    return 1000 * float(np.median(seconds[WARM_UP:])) / streams, peak_megabytes(device) - before


def peak_megabytes(device: str) -> float:
    if device.startswith("cuda"):
        return torch.cuda.max_memory_allocated(device) / 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10


def peer_milliseconds(people: int, frames: int = 30) -> float:
    boxes, scores = crowd(people, frames)
    numbers = np.arange(1, frames + 1).repeat(people)
    rows = SimpleNamespace(frames=numbers, boxes=boxes.reshape(-1, 4), scores=scores.ravel())
    _, seconds = run_peer(REFERENCE, [SimpleNamespace(length=frames, fps=FPS, detections=rows)], from_detr=False)
    return 1000 * float(np.median(seconds[WARM_UP:]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu", help="for torchtrack; the peer runs on the CPU")
    device = parser.parse_args().device
    context, rows = multiprocessing.get_context("forkserver"), []
    context.set_forkserver_preload(["benchmarks.speed"])
    with context.Pool(1, maxtasksperchild=1) as pool:
        for people in PEOPLE:
            rows.append([people, REFERENCE, f"{peer_milliseconds(people):.3g} ms", "", ""])
            for mode, compile in {"Eager": False, "Compiled": True}.items():
                cases = [pool.apply(measure, (people, streams, device, compile)) for streams in STREAMS]
                rows.append([people, mode, *(f"{time:.3g} ms, {memory:.0f} MB" for time, memory in cases)])
    print_table(f"On {device}", ["People", "Tracker", *(f"{streams} streams" for streams in STREAMS)], rows)


if __name__ == "__main__":
    main()

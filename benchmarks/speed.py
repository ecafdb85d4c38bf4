"""The speed of `Tracker.update` beside the peers, on mot17-half: python -m benchmarks.speed [--device cuda]

Everyone gets the same detections and one thread, and only the call that updates the tracker is timed. All take turns,
and each frame's best time counts, so that a busy machine favours nobody.
"""

import argparse
import time
from functools import partial

import numpy as np
import torch

import torchtrack
from benchmarks.common import DATA, box_rows, print_table
from benchmarks.single_camera import BUILT_PEERS, REFERENCE, run_peer
from torchtrack.io import open_source, read_tracks
from torchtrack.metrics import evaluate_boxes
from torchtrack.trackers.inputs import pad_views

FAST_PEERS = [REFERENCE, "boxmot ByteTrack", *BUILT_PEERS, "trackforge ByteTrack"]
STREAMS = 64


def timed_update(tracker: torchtrack.Tracker, *arguments) -> tuple[float, object]:
    start = time.perf_counter()
    tracks = tracker.update(*arguments)
    if tracks.ids.is_cuda:
        torch.cuda.synchronize()
    return time.perf_counter() - start, tracks


def frame_of(source, number: int) -> tuple[np.ndarray, np.ndarray]:
    rows = source.detections.at(number)
    return source.detections.boxes[rows].astype(np.float32), source.detections.scores[rows].astype(np.float32)


def as_rows(results):
    tables = [np.c_[np.full(len(one), number), one.ids.cpu(), one.boxes.cpu()] for number, one in enumerate(results, 1)]
    return box_rows(np.vstack(tables))


def run_alone(sources, **options):
    """Return each source's tracks, and the seconds for each frame."""
    results, seconds = [], []
    for source in sources:
        tracker, numbers = torchtrack.Tracker(**options), range(1, source.length + 1)
        own, tracks = zip(*(timed_update(tracker, *frame_of(source, one), one / source.fps) for one in numbers))
        results.append(as_rows(tracks))
        seconds += own
    return results, np.array(seconds)


def run_together(sources, **options):
    """Do as `run_alone` does with many streams. They loop over the sources, each from a start of its own."""
    streams = [
        (source, copy * source.length * len(sources) // STREAMS)
        for copy in range(STREAMS // len(sources))
        for source in sources
    ]
    tracker, rates = torchtrack.Tracker(**options), np.array([source.fps for source, _ in streams])
    results, seconds = [[] for _ in sources], []
    for step in range(max(source.length for source in sources)):
        frames = [frame_of(source, (start + step) % source.length + 1) for source, start in streams]
        taken, batch = timed_update(tracker, *pad_views(*zip(*frames)), (step + 1) / rates)
        seconds.append(taken / len(streams))
        for index, own in enumerate(results):
            own.append(batch[index])
    return [as_rows(own[: source.length]) for own, source in zip(results, sources)], np.array(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu", help="for torchtrack; the peers run on the CPU")
    parser.add_argument("--threads", type=int, default=1, help="for torchtrack")
    parser.add_argument("--repeats", type=int, default=3, help="the first is also the warm-up")
    parser.add_argument("--quick", action="store_true", help=f"run no peer but {REFERENCE}")
    arguments = parser.parse_args()
    torch.set_num_threads(arguments.threads)
    folders = sorted((DATA / "mot17-half").iterdir())
    sources = [open_source(folder, given=True) for folder in folders]
    truths = [read_tracks(folder / "gt/gt.txt") for folder in folders]

    runs = {name: partial(run_peer, name, from_detr=False) for name in FAST_PEERS[: 1 if arguments.quick else None]}
    for mode, compile in {"eager": False, "compiled": True}.items():
        runs[f"One stream, {mode}"] = partial(run_alone, device=arguments.device, compile=compile)
        runs[f"{STREAMS} streams, {mode}"] = partial(run_together, device=arguments.device, compile=compile)
    results, timings = {}, {name: [] for name in runs}
    for _ in range(max(2, arguments.repeats)):
        for name, run in list(runs.items()):
            try:
                results[name], seconds = run(sources)
                timings[name].append(seconds)
            except SystemExit as failure:
                if name not in BUILT_PEERS:
                    raise
                print(f"{name} is left out: {str(failure).strip().splitlines()[-1]}")
                del runs[name], timings[name]

    rates, rows = {name: 1 / np.min(seconds, 0).mean() for name, seconds in timings.items()}, []
    for name, rate in rates.items():
        first, *rest = map(evaluate_boxes, truths, results[name])
        rows.append([name, sum(rest, first).scores()["HOTA"], round(rate), f"{rate / rates[REFERENCE]:.2f}"])
    print_table(f"mot17-half on {arguments.device}", ["Tracker", "HOTA", "Frames/s", "Ratio"], rows)


if __name__ == "__main__":
    main()

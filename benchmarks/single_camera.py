"""Accuracy and speed in one camera, beside the peers: python -m benchmarks.single_camera [DATASET...]

Everyone gets the same detections and one thread, and only the call that updates the tracker is timed. The peers are
installed on first use, in an environment of their own.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from torchvision.ops import batched_nms

import torchtrack
from benchmarks.common import DATA, ROOT, box_rows, cached_detections, collect, own_python, print_table
from torchtrack.detectors.base import SET_PREDICTION
from torchtrack.io import open_source, read_tracks
from torchtrack.metrics import evaluate_boxes

PEERS = {
    "trackers BoT-SORT": ("trackers", "BoTSORTTracker"),
    "trackers ByteTrack": ("trackers", "ByteTrackTracker"),
    "trackers OC-SORT": ("trackers", "OCSORTTracker"),
    "trackers C-BIoU": ("trackers", "CBIoUTracker"),
    "boxmot ByteTrack": ("boxmot", "ByteTrack"),
    "boxmot BoT-SORT": ("boxmot", "BotSort"),
    "boxmot OccluBoost": ("boxmot", "OccluBoost"),
    "trackforge ByteTrack": ("trackforge", "BYTETRACK"),
}
# These need cmake, and the headers of Eigen and OpenCV.
BUILT_PEERS = {"boxmot ByteTrack, C++": ("boxmot", "bytetrack"), "boxmot BoT-SORT, C++": ("boxmot", "botsort")}
REFERENCE = "trackers BoT-SORT"
PETS = "PETS09-S2L1"


def for_peers(rows, from_detr: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return frames, and xyxy with scores. DETR's come as suits the peers best: its own scores from 0.9, NMS at 0.5."""
    frames, boxes, scores = (torch.from_numpy(column) for column in (rows.frames, rows.boxes, rows.scores))
    kept = torch.arange(len(frames))
    if from_detr:
        scores = ((scores.logit() - SET_PREDICTION.offset) / SET_PREDICTION.slope).sigmoid()
        kept = batched_nms(boxes, scores, frames, 0.5)
        kept = kept[scores[kept] >= 0.9].sort().values
    return frames[kept].numpy(), torch.column_stack([boxes, scores])[kept].numpy()


def run_peer(name: str, sources, from_detr: bool):
    job = {"lengths": [source.length for source in sources], "rates": [source.fps for source in sources]}
    for index, source in enumerate(sources):
        job[f"frames{index}"], job[f"detections{index}"] = for_peers(source.detections, from_detr)
    with tempfile.TemporaryDirectory() as folder:
        job_path, result_path = Path(folder, "job.npz"), Path(folder, "result.npz")
        np.savez(job_path, **job)
        command = [
            own_python("peers"),
            ROOT / "benchmarks/run_peer.py",
            *(PEERS | BUILT_PEERS)[name],
            job_path,
            result_path,
        ]
        done = subprocess.run(command, env=os.environ | {"OMP_NUM_THREADS": "1"}, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{name} failed:\n{done.stderr}")
        result = dict(np.load(result_path))
    indices = range(len(sources))
    return [box_rows(result[f"rows{index}"]) for index in indices], np.concatenate(
        [result[f"seconds{index}"] for index in indices]
    )


def run_ours(sources):
    results, seconds = [], []
    for source in sources:
        tracker, rows = torchtrack.Tracker(), []
        for frame in range(1, source.length + 1):
            here = source.detections.at(frame)
            boxes, scores = source.detections.boxes[here], source.detections.scores[here]
            start = time.perf_counter()
            tracks = tracker.update(boxes, scores, time=frame / source.fps)
            seconds.append(time.perf_counter() - start)
            rows.append((frame, tracks))
        results.append(
            box_rows(np.vstack([np.c_[np.full(len(one), frame), one.ids, one.boxes] for frame, one in rows]))
        )
    return results, np.array(seconds)


def compare(dataset: str, data: Path, peers: list[str], repeats: int) -> None:
    from_detr = dataset == PETS
    folders = [data / "video" / PETS] if from_detr else sorted((data / dataset).iterdir())
    saved = cached_detections(folders[0], PETS) if from_detr else None
    sources = [open_source(folder, detections=saved, given=True) for folder in folders]
    truths = [read_tracks(folder / "gt/gt.txt") for folder in folders]

    def scores(results):
        first, *rest = map(evaluate_boxes, truths, results)
        return [sum(rest, first).scores()[name] for name in ("HOTA", "MOTA", "IDF1", "IDSW")]

    # Taking turns, and each frame's best time, keep a busy machine from favouring anyone.
    results, timings = {}, {name: [] for name in ["fusion", *peers]}
    for repeat in range(repeats):
        for name in timings if repeat == 0 else ["fusion", REFERENCE]:
            results[name], seconds = run_ours(sources) if name == "fusion" else run_peer(name, sources, from_detr)
            timings[name].append(seconds)
    rates = {name: 1 / np.min(seconds, 0).mean() for name, seconds in timings.items()}
    rows = [
        [name, *scores(results[name]), round(rate), f"{rate / rates[REFERENCE]:.2f}"] for name, rate in rates.items()
    ]
    variants = {"fusion --offline": True} | ({"fusion, with the frames": False} if from_detr else {})
    for name, offline in variants.items():
        tracked = [
            collect(torchtrack.track(one, detector="given", detections=saved, offline=offline)) for one in folders
        ]
        rows.insert(1, [name, *scores(tracked), "", ""])
    print_table(dataset, ["Tracker", "HOTA", "MOTA", "IDF1", "Switches", "Frames/s", "Ratio"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("datasets", nargs="*", default=["mot17-half", "mot15", PETS])
    parser.add_argument("--data", type=Path, default=DATA, help="the folder that holds the datasets")
    parser.add_argument("--quick", action="store_true", help=f"run no peer but {REFERENCE}")
    parser.add_argument("--repeats", type=int, default=3, help=f"timings of fusion and {REFERENCE}")
    arguments = parser.parse_args()
    if not arguments.data.is_dir():
        parser.error(f"{arguments.data} is missing; docs/benchmarks.md says what it should hold")
    torch.set_num_threads(1)
    for dataset in arguments.datasets:
        compare(dataset, arguments.data, [REFERENCE] if arguments.quick else list(PEERS), arguments.repeats)


if __name__ == "__main__":
    main()

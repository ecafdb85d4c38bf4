"""The movement method and --detect-every: python -m benchmarks.movement [tracker adapted other_scenes carry speed]"""

import shutil
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path

import numpy as np
import torch

from benchmarks.common import CACHE, DATA, cached_detections, collect, print_table
from torchtrack.io import BoxRows, load_detector, open_source, read_camera, read_detections, read_tracks
from torchtrack.io.images import write_image
from torchtrack.io.mot import format_rows
from torchtrack.metrics import evaluate_boxes
from torchtrack.metrics.detection import Verdicts, judge_detections
from torchtrack.pipeline.detection import detect_ticks
from torchtrack.pipeline.job import Job
from torchtrack.training import train_cascade
from torchtrack.workflows import adapt

VIDEOS = DATA / "video"
PETS = VIDEOS / "PETS09-S2L1"
CALIBRATION = PETS / "View_001.xml"
HALVES = (range(1, 398), range(398, 796))
STAGES = 12
MODELS = CACHE / "cascades"
COLUMNS = ["MOTA", "HOTA", "IDF1", "FP", "FN", "IDSW"]


def track(source: Path, truth: BoxRows, **options) -> list:
    """Return the online tally and the offline one."""
    job = Job([source], offline=True, **options)
    runs = (job.online(job.load_networks()), job.refined(images=False))
    return [evaluate_boxes(truth, collect(step.frames[0] for step in run)) for run in runs]


def rows_of(name: str, tallies: list) -> list[list]:
    scores = (tally.scores() for tally in tallies)
    return [[f"{name}, {mode}", *(one[key] for key in COLUMNS)] for mode, one in zip(("online", "offline"), scores)]


def write_rows(path: Path, rows: BoxRows) -> Path:
    path.write_text("".join(format_rows(rows.frames, -1, rows.boxes, rows.scores)))
    return path


def part_of(rows: BoxRows, frames: range) -> BoxRows:
    part = BoxRows._make(column[np.isin(rows.frames, frames)] for column in rows)
    return part._replace(frames=part.frames - frames.start + 1)


def judge(truth: BoxRows, found: BoxRows) -> list[Verdicts]:
    frames = ((found.at(number), truth.at(number)) for number in range(1, truth.frames.max() + 1))
    return [judge_detections(found.boxes[at], found.scores[at], truth.boxes[on], np.zeros((0, 4))) for at, on in frames]


def print_recall(name: str, verdicts: list[Verdicts]) -> None:
    recalls = 100 * Verdicts.join(verdicts).recall_at(np.array([0.11, 0.3, 1.0]))
    print(f"{name}: recall at 0.11, 0.3 and 1 false positives an image: {recalls.round(1)}")


def with_cascade(model: Path, source: Path, truth: BoxRows, scratch: Path) -> tuple[list[Verdicts], list]:
    """Detect once, narrowed by the calibration, and then track those boxes."""
    opened, path = open_source(source, fps=7), scratch / "found.txt"
    ticks = detect_ticks(
        zip(opened.frames()), [opened], load_detector(model), torch.device("cpu"), cameras=[read_camera(CALIBRATION)]
    )
    path.write_text("".join(row for (one,) in ticks for row in format_rows(one.frame.number, -1, *one[1:3])))
    options = {"method": "movement", "detections": path, "calibration": CALIBRATION, "fps": 7}
    return judge(truth, read_detections(path)), track(source, truth, **options)


def tracker(scratch: Path) -> None:
    truth, path = read_tracks(PETS / "gt/gt.txt"), cached_detections(PETS, PETS.name)
    boxes = read_detections(path)
    print_recall("The default detector", judge(truth, boxes))
    kept = np.random.default_rng(0).random(len(boxes.frames)) >= 1 / 3
    fewer = write_rows(scratch / "fewer.txt", BoxRows._make(column[kept] for column in boxes))
    cases = {
        "Default detector": {"detections": path},
        "A third dropped": {"detections": fewer},
        "and no appearance field": {"detections": fewer, "tracker_settings": {"appearance_field": False}},
    }
    rows = [row for name, one in cases.items() for row in rows_of(name, track(PETS, truth, method="movement", **one))]
    print_table("movement on PETS09-S2L1", ["Boxes", *COLUMNS], rows)


def adapted(scratch: Path) -> None:
    """Adapt on each half of the video, and score the other."""
    truth, teacher = read_tracks(PETS / "gt/gt.txt"), read_detections(cached_detections(PETS, PETS.name))
    folders = [scratch / "first", scratch / "second"]
    for folder in folders:
        folder.mkdir()
    for number, _, image in open_source(PETS).frames():
        write_image(folders[number in HALVES[1]] / f"{number}.jpg", image)
    verdicts, tallies = [], []
    for seen, scored in ((0, 1), (1, 0)):
        model = MODELS / f"{folders[seen].name}-half.pt"
        boxes = write_rows(scratch / "teacher.txt", part_of(teacher, HALVES[seen]))
        adapt(folders[seen], out=model, student="cascade", detections=boxes, fps=7, trainer={"max_steps": STAGES})
        shutil.rmtree(model.with_name(f"{model.stem}-run"))
        judged, tracked = with_cascade(model, folders[scored], part_of(truth, HALVES[scored]), scratch)
        verdicts, tallies = verdicts + judged, [*tallies, tracked]
        print_table(f"The {folders[scored].name} half", ["Cascade", *COLUMNS], rows_of("Adapted", tracked))
    print_recall("Adapted", verdicts)
    print_table("Both halves", ["Cascade", *COLUMNS], rows_of("Adapted", [a + b for a, b in zip(*tallies)]))


def other_scenes(scratch: Path) -> None:
    model = scratch / "other-scenes.pt"
    train_cascade(VIDEOS / "TUD-Stadtmitte", VIDEOS / "MOT17-09", out=model, stages=STAGES, images=100)
    verdicts, tallies = with_cascade(model, PETS, read_tracks(PETS / "gt/gt.txt"), scratch)
    print_recall("Fitted on other scenes", verdicts)
    print_table("PETS09-S2L1", ["Cascade", *COLUMNS], rows_of("Other scenes", tallies))


def carry(scratch: Path) -> None:
    rows = []
    for name in ("TUD-Stadtmitte", "MOT17-09", "MOT17-11"):
        truth = read_tracks(VIDEOS / name / "gt/gt.txt")
        tallies = [track(VIDEOS / name, truth, detector="given", detect_every=every) for every in (1, 5)]
        rows.append([name, *(tally.scores()["HOTA"] for mode in zip(*tallies) for tally in mode)])
    print_table("HOTA of fusion", ["Video", "Every frame", "Every fifth", "Offline", "Offline, every fifth"], rows)


def milliseconds(source: Path, frames: int, **options) -> float:
    """Return the CPU time of a frame from file to tracks, after the first."""
    job = Job([source], **options)
    run = job.online(job.load_networks())
    next(run)
    start = time.process_time()
    count = sum(1 for _ in islice(run, frames))
    return 1000 * (time.process_time() - start) / count


def speed(scratch: Path) -> None:
    """Needs the cascade that `adapted` leaves."""
    default = Job([PETS]).load_networks()
    cases = [
        (VIDEOS / "TUD-Stadtmitte", "--detect-every 5", 20, {"detector": default, "detect_every": 5}),
        (VIDEOS / "MOT17-09", "--detect-every 5", 15, {"detector": default, "detect_every": 5}),
        (PETS, "movement, adapted cascade", 100, {"detector": str(MODELS / "first-half.pt"), "method": "movement"}),
    ]
    rows = []
    for source, name, frames, options in cases:
        slow, fast = milliseconds(source, 3, detector=default), milliseconds(source, frames, **options)
        rows.append([source.name, name, slow, fast, slow / fast])
    print_table("CPU time of a frame", ["Video", "Run", "fusion with DETR, ms", "ms", "Ratio"], rows)


def main() -> None:
    parts = {part.__name__: part for part in (tracker, adapted, other_scenes, carry, speed)}
    torch.set_num_threads(1)
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))


if __name__ == "__main__":
    main()

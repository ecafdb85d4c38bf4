"""The six methods on the same videos: python -m benchmarks.methods [accuracy] [speed]

Those that take boxes get the same ones. PETS has its published calibration; TUD's floor is found from its people.
"""

import signal
import sys
import time
import warnings
from collections import Counter
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import torch

import torchtrack
from benchmarks.common import CACHE, DATA, ROOT, cached_detections, collect, print_table
from torchtrack.io import read_tracks
from torchtrack.metrics import evaluate_boxes
from torchtrack.pipeline.job import Job
from torchtrack.pipeline.methods import METHODS
from torchtrack.pipeline.outputs import Outputs

PETS, TUD = DATA / "video/PETS09-S2L1", DATA / "video/TUD-Stadtmitte"
WARM_UP, TIMED = 10, 100  # frames
PACKAGE = str(ROOT / "torchtrack")


def options_for(folder: Path, method: str) -> dict:
    if folder != PETS:
        return {"method": method, "detector": "given"}
    floor = PETS / "View_001.xml" if method in ("occupancy", "choice", "bayes") else None
    return {"method": method, "detections": cached_detections(PETS, PETS.name), "calibration": floor}


def accuracy() -> None:
    rows = []
    for method in METHODS:
        rows.append([method])
        for folder in (PETS, TUD):
            tracks = collect(torchtrack.track(folder, **options_for(folder, method)))
            scores = evaluate_boxes(read_tracks(folder / "gt/gt.txt"), tracks).scores()
            rows[-1].append(" / ".join(f"{scores[name]:.1f}" for name in ("HOTA", "MOTA", "IDF1")))
    print_table("HOTA / MOTA / IDF1", ["Method", PETS.name, TUD.name], rows)


def profile(frames: int, **options) -> tuple[float, Counter]:
    """Return the CPU seconds a frame from file to tracks, decoding included, and the share of each file of ours."""
    job, shares, marks, last = Job([PETS], device="cpu", **options), Counter(), [], 0.0

    def sample(_, frame) -> None:
        nonlocal last
        while frame and not frame.f_code.co_filename.startswith(PACKAGE):
            frame = frame.f_back
        if frame and len(marks) >= WARM_UP:
            shares[frame.f_code.co_filename.removeprefix(f"{PACKAGE}/")] += time.process_time() - last
        last = time.process_time()

    with TemporaryDirectory() as out:
        outputs, steps = Outputs(job, Path(out)), islice(job.online(job.load_networks()), WARM_UP + frames)
        signal.signal(signal.SIGALRM, sample)
        signal.setitimer(signal.ITIMER_REAL, 0.003, 0.003)
        outputs.write(steps, lambda _: marks.append(time.process_time()))
        signal.setitimer(signal.ITIMER_REAL, 0)
    return (marks[-1] - marks[WARM_UP - 1]) / frames, shares


def speed() -> None:
    detecting, rows = profile(20)[0], []
    for method in METHODS:
        options = options_for(PETS, method)
        if method == "crowd":
            options["model"] = crowd_model()
        seconds, shares = profile(TIMED, **options)
        ((file, share),) = shares.most_common(1)
        rows.append([method, 1 / seconds, 100 * seconds / detecting, f"{file}, {share / shares.total():.0%}"])
    title = f"From file to tracks on one thread, without the detector, which takes {detecting:.2f} s a frame"
    print_table(title, ["Method", "Frames/s", "Of the detector's time, %", "Largest cost"], rows)


def crowd_model() -> Path:
    from torchtrack.training import train_crowd

    if not (path := CACHE / "pets-crowd.pt").exists():
        train_crowd(PETS, out=path, minutes=0.5)
    return path


if __name__ == "__main__":
    torch.set_num_threads(1)
    warnings.simplefilter("ignore", torchtrack.InputWarning)
    for part in sys.argv[1:] or ("accuracy", "speed"):
        {"accuracy": accuracy, "speed": speed}[part]()

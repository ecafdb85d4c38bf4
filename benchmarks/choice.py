"""The choice method on PETS09-S2L1, with each of its parts changed in turn: python -m benchmarks.choice"""

import tempfile
import time
from collections import Counter
from itertools import islice
from pathlib import Path

import numpy as np
import torch
from scipy.spatial.distance import cdist

from benchmarks.common import DATA, print_table
from torchtrack.io.ground import GroundRows
from torchtrack.io.walks import Walks
from torchtrack.metrics import evaluate_ground
from torchtrack.pipeline.job import Job
from torchtrack.pipeline.outputs import Outputs

PETS = DATA / "video/PETS09-S2L1"
CALIBRATION = PETS / "View_001.xml"
VARIANTS = {
    "Defaults": {},
    "No pre-filter": {"tolerance": 1.0},
    "No mark": {"min_mark": 0.0},
    "13 cm a frame: 1.3 m/s": {"max_speed": 1.3},
    "Refresh on the border alone": {"full_refresh": 0.0},
}


def pets_truth() -> GroundRows:
    rows = np.loadtxt(PETS / "gt/gt.txt", delimiter=",")
    rows = rows[rows[:, 0].argsort(kind="stable")]
    return GroundRows(*rows[:, :2].astype(np.int64).T, rows[:, 7:9])


def floor_scores(steps, truth: GroundRows) -> dict[str, float]:
    """Score a job's steps within 1 m."""
    rows = [
        (step.number, *row) for step in steps for row in zip(step.floor.ids.tolist(), step.floor.positions.tolist())
    ]
    return evaluate_ground(truth, GroundRows(*map(np.array, zip(*rows)))).scores()


def run_variant(settings: dict, truth: GroundRows) -> tuple[dict[str, float], Counter]:
    """Return the scores, and counts of hypotheses by their fate and by whether they are within 1 m of a person."""
    job = Job([PETS], method="choice", calibration=CALIBRATION, tracker_settings=settings, device="cpu")
    tracker, latest, counts = job.runs[0].tracker, [], Counter()
    tracker.step.pool.register_forward_hook(lambda *call: latest.append((call[1][0], *call[2])))

    def watched():
        for step in job.online(None):
            old, new, verdicts = latest.pop()
            # An ended hypothesis's slot may have been taken at once, so it is judged by its last place.
            places = (old.trails.places[0, 0, :, 0] + tracker._origins).numpy()
            on_person = cdist(places, truth.positions[truth.at(step.number)]).min(1, initial=9) < 1
            judged = new.alive & (new.trails.ages >= 1.8)
            ended = old.alive & (new.trails.ages * new.alive == 0)
            low = judged & (verdicts.marks < tracker.step.min_mark)
            for name, which in {"ended": ended, "erratic": verdicts.erratic, "judged": judged, "low": low}.items():
                counts.update((name, bool(hit)) for hit in on_person[which.flatten().numpy()])
            yield step

    return floor_scores(watched(), truth), counts


def seconds_a_frame(method: str, frames: int) -> float:
    """Return the CPU time from file to written tracks, after the networks have loaded and one frame is done."""
    job = Job([PETS], method=method, calibration=CALIBRATION, device="cpu")
    marks = []
    with tempfile.TemporaryDirectory() as out:
        steps = islice(job.online(job.load_networks()), frames + 1)
        Outputs(job, Path(out), video=False).write(steps, lambda _: marks.append(time.process_time()))
    return (marks[-1] - marks[0]) / frames


def main() -> None:
    torch.set_num_threads(1)
    truth, rows = pets_truth(), []
    walks = Walks.of(truth.ids, truth.frames / 7, truth.positions)
    speeds = 7 * np.linalg.norm(np.diff(walks.positions, axis=0), axis=1)[np.diff(walks.walks) == 0]
    print(f"True steps over 1.3 m/s: {(speeds > 1.3).mean():.1%}; over 3 m/s: {(speeds > 3).mean():.1%}")
    for name, settings in VARIANTS.items():
        scores, counts = run_variant(settings, truth)
        rows.append([name, *(scores[key] for key in ("Recall", "Precision", "MOTA", "IDF1"))])
        if not settings:
            removed = [
                [label, *(f"{counts[part, hit]} of {counts[whole, hit]}" for hit in (True, False))]
                for label, part, whole in [
                    ("Pre-filter: of the hypotheses that ended", "erratic", "ended"),
                    ("Mark: of those judged, in each frame", "low", "judged"),
                ]
            ]
            print_table("What is removed", ["Filter", "Within 1 m of a person", "Elsewhere"], removed)
    print_table("PETS09-S2L1, within 1 m", ["Variant", "Recall", "Precision", "MOTA", "IDF1"], rows)
    ours, fusion = seconds_a_frame("choice", 200), seconds_a_frame("fusion", 8)
    print(f"CPU seconds a frame: choice {ours:.3f}, fusion with DETR {fusion:.3f}, ratio {fusion / ours:.1f}")


if __name__ == "__main__":
    main()

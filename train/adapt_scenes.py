"""`adapt` on the first half of a scene, scored on the second: python -m train.adapt_scenes [SCENE...]

The teacher's boxes for the scored half are cached, so it is timed on that half's first frames, in the same run as the
student and through the same pipeline. Loading the networks is not timed.
"""

import argparse
import logging
import tempfile
import time
from itertools import islice
from pathlib import Path

import yaml

from benchmarks.common import CACHE, DATA, cached_detections, print_table
from torchtrack.metrics import evaluate
from torchtrack.pipeline.job import Job
from torchtrack.pipeline.outputs import Outputs
from torchtrack.workflows import adapt
from train.halves import halves, keep_later_rows

SCENES = {"pets": DATA / "video/PETS09-S2L1", "terrace": DATA / "rigs/terrace"}
TIMED_IMAGES = 24


def source_in(folder: Path) -> Path:
    return folder / "rig.yaml" if (folder / "rig.yaml").exists() else folder


def run(source: Path, truth: Path | None, images: int | None = None, **options) -> tuple[dict[str, float], float]:
    """Return the scores against the `truth`, and the images a second from file to tracks."""
    job = Job([source], **options)
    network, done = job.load_networks(), []
    with tempfile.TemporaryDirectory() as out:
        steps, start = islice(job.online(network), images and images // len(job.sources)), time.perf_counter()
        Outputs(job, Path(out), video=False).write(steps, lambda step: done.extend([1] * len(step.frames)))
        rate = len(done) / (time.perf_counter() - start)
        return evaluate(truth, out, 0.5 if job.rigs else None)["COMBINED"] if truth else {}, rate


def score_teacher(scene: Path, later: Path) -> dict[str, float]:
    if source_in(later) == later:
        boxes = later / "teacher.txt"
        keep_later_rows(cached_detections(scene, scene.name), boxes, Job([scene]).length // 2)
        return run(later, later, detections=boxes)[0]
    rig = yaml.safe_load((later / "rig.yaml").read_text())
    for camera in rig["cameras"]:
        camera["detections"] = str(cached_detections(later / camera["source"], f"{scene.name}-later-{camera['name']}"))
    (later / "teacher.yaml").write_text(yaml.safe_dump(rig))
    return run(later / "teacher.yaml", later, detector="given")[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="*", default=list(SCENES), help=" or ".join(SCENES))
    parser.add_argument("--minutes", type=float, default=15)
    parser.add_argument("--score-only", action="store_true", help="use the students of the last run")
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("torchtrack").setLevel(logging.INFO)
    for name in arguments.scenes:
        (earlier, later), student = halves(SCENES[name]), CACHE / "students" / f"{name}.pt"
        if not arguments.score_only:
            start = time.monotonic()
            agreement = adapt(source_in(earlier), out=student, minutes=arguments.minutes)
            print(f"Adapted in {(time.monotonic() - start) / 60:.1f} minutes; agreement: {agreement}", flush=True)
        results = {"student": run(source_in(later), later, detector=str(student))}
        teacher_rate = run(source_in(later), None, TIMED_IMAGES)[1]
        results["teacher"] = score_teacher(SCENES[name], later), teacher_rate
        rows = [
            [who, *(scores[key] for key in ("MOTA", "IDF1", "HOTA", "FP", "FN")), f"{rate:.2f}", rate / teacher_rate]
            for who, (scores, rate) in results.items()
        ]
        print_table(name, ["", "MOTA", "IDF1", "HOTA", "FP", "FN", "Images/s", "Ratio"], rows)


if __name__ == "__main__":
    main()

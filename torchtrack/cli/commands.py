"""The commands. A function's signature and docstring are its flags and its help.

Each imports what it needs when it runs, so that `--help` answers at once.
"""

import sys
from contextlib import ExitStack
from json import dumps
from pathlib import Path
from typing import Any

from torchtrack.cli.console import print_scores, progress_bar, say

_SCORE_COLUMNS = ("HOTA", "DetA", "AssA", "MOTA", "MOTP", "IDF1", "Recall", "Precision", "FP", "FN", "IDSW")


def track(
    sources: list[str],
    *,
    out: str,
    method: str = "fusion",
    detector: str | None = None,
    detections: str | None = None,
    fps: float | None = None,
    offline: bool = False,
    video: bool = False,
    device: str | None = None,
    tracker_settings: dict[str, Any] | None = None,
    detector_settings: dict[str, Any] | None = None,
) -> None:
    """Track the people in videos.

    Args:
        sources: Videos, image folders, MOTChallenge sequence folders or detection files. Several run as one batch.
        out: The folder for the results: NAME.txt for each camera, in MOTChallenge form.
        method: The tracking method.
        detector: hf:MODEL, torchvision:MODEL, or given: the detections that come with the source. Without it,
            hf:facebook/detr-resnet-50, or given where a source has no images.
        detections: A file of detections to use in place of the detector.
        fps: The frame rate of a source that carries no times; 25 unless given.
        offline: Use hindsight: prune false tracks, link broken ones, smooth them and fill gaps.
        video: Also write NAME.mp4, with the tracks drawn in.
        device: Such as cpu or cuda:1. Without it, CUDA where there is one.
        tracker_settings: Such as '{max_unseen: 5, report_hidden: false}'.
        detector_settings: Such as '{min_score: 0.2, mixed_precision: false}'.
    """
    from torchtrack.pipeline.job import Job
    from torchtrack.pipeline.outputs import Outputs

    job = Job(
        sources,
        method=method,
        detector=detector,
        detections=detections,
        fps=fps,
        offline=offline,
        device=device,
        tracker_settings=tracker_settings,
        detector_settings=detector_settings,
    )
    outputs = Outputs(job, Path(out), video)
    network = job.load_detector()
    with progress_bar("Tracking", job.length) as advance:
        outputs.write(job.online(network), advance)
    if offline:
        with progress_bar("Refining", job.length) as advance:
            outputs.write(job.refined(images=video), advance, atomic=True)
    say(f"Wrote {', '.join(map(str, outputs.paths))}")


def detect(
    source: str,
    *,
    out: str,
    detector: str | None = None,
    raw: bool = False,
    device: str | None = None,
    detector_settings: dict[str, Any] | None = None,
) -> None:
    """Save a detector's boxes, so that it runs only once.

    Args:
        source: A video, an image folder or a MOTChallenge sequence folder.
        out: The file to write: MOTChallenge rows with id -1.
        detector: hf:MODEL or torchvision:MODEL; hf:facebook/detr-resnet-50 unless given.
        raw: Save the boxes from before suppression and the cut.
        device: Such as cpu or cuda:1. Without it, CUDA where there is one.
        detector_settings: Such as '{min_score: 0.2, mixed_precision: false}'.
    """
    from torchtrack.io.files import prepare_outputs
    from torchtrack.io.mot import format_rows
    from torchtrack.pipeline.detection import detect_ticks
    from torchtrack.pipeline.job import Job
    from torchtrack.pipeline.streams import read_ahead

    job = Job([source], detector=detector, device=device, detector_settings=detector_settings)
    prepare_outputs([Path(out)], job.sources[0].files)
    network = job.load_detector()
    with ExitStack() as stack:
        file, advance = (
            stack.enter_context(Path(out).open("w")),
            stack.enter_context(progress_bar("Detecting", job.length)),
        )
        for (found,) in detect_ticks(zip(read_ahead(stack, job.sources[0])), job.sources, network, job.device, raw):
            assert found is not None
            file.write("".join(format_rows(found.frame.number, -1, found.boxes, found.scores)))
            file.flush()
            advance()
    say(f"Wrote {out}")


def evaluate(truth: str, tracks: str, *, json: bool = False) -> None:
    """Score tracks against the truth: HOTA, CLEAR and identity metrics.

    Args:
        truth: A MOTChallenge file, a sequence folder, or a folder of either.
        tracks: A MOTChallenge file, or a folder with NAME.txt for each sequence.
        json: Print every score as JSON, in place of the table.
    """
    from torchtrack import metrics

    scores = metrics.evaluate(truth, tracks)
    if json:
        sys.stdout.write(dumps(scores, indent=2) + "\n")
    else:
        print_scores(scores if len(scores) > 2 else dict(list(scores.items())[:1]), _SCORE_COLUMNS)


def simulate(
    *,
    out: str,
    people: int = 8,
    seconds: float = 12.0,
    fps: float = 25.0,
    size: tuple[int, int] = (640, 480),
    floor: tuple[float, float] = (10.0, 8.0),
    leave: float = 0.0,
    seed: int = 0,
) -> None:
    """Make a scene of people walking and crossing, with video, detections and truth.

    Args:
        out: The folder to write.
        people: How many.
        seconds: How long.
        fps: The frame rate.
        size: Of the images, as '[width, height]'.
        floor: Where people walk, in metres, as '[width, depth]'.
        leave: The share of people's goals that are exits. They come back 5 to 8 s later.
        seed: The same seed gives the same scene.
    """
    from torchtrack import simulation

    scenario = simulation.Scenario(people, seconds, fps, size, floor, leave, seed)
    with progress_bar("Simulating", scenario.frames) as advance:
        simulation.simulate(out, scenario, advance)
    say(f"Wrote {out}")

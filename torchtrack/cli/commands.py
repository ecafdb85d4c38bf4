"""The commands. A function's signature and docstring are its flags and its help.

Each imports what it needs when it runs, so that `--help` answers at once.
"""

import sys
from contextlib import ExitStack
from json import dumps
from pathlib import Path
from typing import Any

from torchtrack.cli.console import print_scores, progress_bar, say
from torchtrack.errors import InputError

_GROUND_COLUMNS = ("HOTA", "MOTA", "IDF1", "MODA", "MODP", "Error_cm", "Recall", "Precision", "FP", "FN", "IDSW")
_BOX_COLUMNS = ("HOTA", "DetA", "AssA", "MOTA", "MOTP", "PBM", "IDF1", "Recall", "Precision", "FP", "FN", "IDSW")


def track(
    sources: list[str],
    *,
    out: str,
    method: str = "fusion",
    detector: str | None = None,
    detections: str | None = None,
    calibration: str | None = None,
    model: str | None = None,
    start: str | None = None,
    detect_every: int = 1,
    units: str | None = None,
    fps: float | None = None,
    embedder: str = "colour",
    offline: bool = False,
    video: bool = False,
    device: str | None = None,
    compile: bool = False,
    tracker_settings: dict[str, Any] | None = None,
    detector_settings: dict[str, Any] | None = None,
) -> None:
    """Track the people in videos.

    Args:
        sources: Videos, image folders, MOTChallenge sequence folders, detection files or rig files. Several run as
            one batch.
        out: The folder for the results: NAME.txt for each camera, in MOTChallenge form, and with a calibration
            ground.csv.
        method: fusion; for a fixed camera also movement or crowd; for calibrated cameras also occupancy or choice.
        detector: hf:MODEL, torchvision:MODEL, a checkpoint file, or given: the detections that come with the source.
            Without it, hf:facebook/detr-resnet-50, or given where a source has no images.
        detections: A file of detections to use in place of the detector.
        calibration: A file that puts a single camera on a floor, for tracks in metres; or auto, to estimate that from
            the people in view, as the methods that need a floor do by themselves.
        model: A file from `torchtrack train`, with the method's fitted parameters.
        start: For crowd, a file of MOTChallenge rows with each target's first frame and box, in place of a detector.
        detect_every: Run the detector on one frame in so many, and carry people by their pixels in between.
        units: Of the calibrations' world coordinates: m, cm or mm.
        fps: The frame rate of a source that carries no times; 25 unless given.
        embedder: What describes people's looks: colour, timm:MODEL or hf:MODEL.
        offline: Use hindsight: prune false tracks, link broken ones, smooth them and fill gaps.
        video: Also write NAME.mp4, with the tracks drawn in; for a rig, its views beside a top view.
        device: Such as cpu or cuda:1. Without it, CUDA where there is one.
        compile: Run the tracker's step as fused machine code, which is built on first use and then cached.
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
        calibration=calibration,
        model=model,
        start=start,
        detect_every=detect_every,
        units=units,
        fps=fps,
        embedder=embedder,
        offline=offline,
        device=device,
        compile=compile,
        tracker_settings=tracker_settings,
        detector_settings=detector_settings,
    )
    outputs = Outputs(job, Path(out), video)
    network = job.load_networks()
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
        detector: hf:MODEL, torchvision:MODEL or a checkpoint file; hf:facebook/detr-resnet-50 unless given.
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
    if job.rigs:
        raise InputError(f"{source}: is a rig; detect takes one camera's source at a time")
    prepare_outputs([Path(out)], job.sources[0].files)
    network = job.load_networks()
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


def evaluate(truth: str, tracks: str, *, radius: float | None = None, json: bool = False) -> None:
    """Score tracks against the truth: HOTA, CLEAR and identity metrics.

    Args:
        truth: A MOTChallenge file, a sequence folder, or a folder of either. For the floor: a CSV file of frame, id,
            x and y, or a rig's folder with truth.csv.
        tracks: A file of the same kind, or the folder that track wrote.
        radius: Metres within which places on the floor match; 1 unless given.
        json: Print every score as JSON, in place of the table.
    """
    from torchtrack import metrics

    scores = metrics.evaluate(truth, tracks, radius)
    if json:
        sys.stdout.write(dumps(scores, indent=2) + "\n")
    else:
        rows = scores if len(scores) > 2 else dict(list(scores.items())[:1])
        print_scores(rows, _GROUND_COLUMNS if "MODP" in scores["COMBINED"] else _BOX_COLUMNS)


def simulate(
    *,
    out: str,
    cameras: int = 1,
    dense: bool = False,
    people: int | None = None,
    seconds: float = 12.0,
    fps: float = 25.0,
    size: tuple[int, int] | None = None,
    floor: tuple[float, float] | None = None,
    leave: float = 0.0,
    seed: int = 0,
) -> None:
    """Make a scene of people walking and crossing, with video, detections and truth.

    Args:
        out: The folder to write.
        cameras: With one, a MOTChallenge sequence folder; with more, a calibrated rig.
        dense: A crowd in patterned clothes, in lanes that cross and change direction.
        people: How many; 8 unless given, or 600 in a dense crowd.
        seconds: How long.
        fps: The frame rate.
        size: Of the images, as '[width, height]'; 640x480 unless given, or 720x480 for a dense crowd.
        floor: Where people walk, in metres, as '[width, depth]'; 10 by 8 unless given, or 28 by 24 for a dense crowd.
        leave: The share of people's goals that are exits. They come back 5 to 8 s later.
        seed: The same seed gives the same scene.
    """
    given = {name: value for name, value in locals().items() if value is not None and name not in ("out", "dense")}
    from torchtrack import simulation

    scenario = simulation.Scenario.dense(**given) if dense else simulation.Scenario(**given)
    with progress_bar("Simulating", cameras * scenario.frames) as advance:
        simulation.simulate(out, scenario, advance)
    say(f"Wrote {out}")

"""`torchtrack track` and `torchtrack detect`."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torchtrack.cli.console import progress_bar, say

if TYPE_CHECKING:
    from torchtrack.pipeline.base_job import BaseJob
    from torchtrack.pipeline.frames import Step
    from torchtrack.pipeline.outputs import Outputs

_MOST_NAMED = 12  # files in the last message


def track(
    sources: list[str],
    *,
    out: str,
    method: str = "fusion",
    detector: str | None = None,
    detections: str | None = None,
    calibration: str | None = None,
    poses: str | None = None,
    model: str | None = None,
    start: str | None = None,
    detect_every: int = 1,
    units: str | None = None,
    fps: float | None = None,
    embedder: str = "colour",
    offline: bool = False,
    video: bool = False,
    blur: bool = False,
    show: bool = False,
    port: int = 0,
    lines: dict[str, Any] | None = None,
    zones: dict[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    batch: int | None = None,
    device: str | None = None,
    compile: bool = False,
    tracker_settings: dict[str, Any] | None = None,
    detector_settings: dict[str, Any] | None = None,
    stream_settings: dict[str, Any] | None = None,
) -> None:
    """Track the people in videos.

    Args:
        sources: Videos, image folders, MOTChallenge sequence folders, detection files, RTSP or HTTP URLs, webcam
            numbers or rig files. Under torchrun, the processes share them out.
        out: The folder for the results: NAME.txt for each camera, in MOTChallenge form, and with a calibration
            ground.csv.
        method: fusion or bayes; for a fixed camera also movement, crowd, occupancy or choice; or py:FILE.py:CLASS.
        detector: hf:MODEL, torchvision:MODEL, py:FILE.py:NAME, a checkpoint file, or given: the detections that come
            with the source. Without it, hf:facebook/detr-resnet-50, or given where a source has no images.
        detections: A file of detections to use in place of the detector.
        calibration: A file that puts a single camera on a floor, for tracks in metres; or auto, to estimate that from
            the people in view, as the methods that need a floor do by themselves.
        poses: For bayes with a calibration, a file with the pose of a moving camera in each frame.
        model: A file from `torchtrack train`, with the method's fitted parameters.
        start: For crowd, a file of MOTChallenge rows with each target's first frame and box, in place of a detector.
        detect_every: Run the detector on one frame in so many, and carry people by their pixels in between.
        units: Of the calibrations' world coordinates: m, cm or mm.
        fps: The frame rate of a source that carries no times; 25 unless given.
        embedder: What describes people's looks: colour, timm:MODEL or hf:MODEL.
        offline: Use hindsight: prune false tracks, link broken ones, smooth them and fill gaps.
        video: Also write NAME.mp4, with the tracks drawn in; for a rig, its views beside a top view.
        blur: Hide heads in the video, the preview and the report's picture.
        show: Serve a live preview to a browser on this machine.
        port: Of the preview; 0 takes any free one.
        lines: For `torchtrack report` to count at, such as '{gate: [[0, 2], [4, 2]]}': metres where there is a floor,
            else pixels.
        zones: For it to time stays in, each by its corners.
        resume: Go on with an interrupted run from its saved state, with the same ids.
        overwrite: Replace earlier results. Without it, those of this same run are kept, and others are an error.
        batch: How many sources to track together. Without it, up to 64 on a GPU, and an eighth of them on a CPU.
        device: Such as cpu or cuda:1. Without it, CUDA where there is one.
        compile: Run the tracker's step as fused machine code, which is built on first use and then cached.
        tracker_settings: Such as '{max_unseen: 5, report_hidden: false}'.
        detector_settings: Such as '{min_score: 0.2, mixed_precision: false}'.
        stream_settings: For live sources, such as '{timeout: 5, give_up: 600, queue: 4}', in seconds and frames.
    """
    options = dict(locals())
    from torchtrack.pipeline.job import Job
    from torchtrack.pipeline.outputs import Outputs
    from torchtrack.pipeline.sharding import Shard

    for name in ("out", "video", "blur", "show", "port", "lines", "zones", "resume", "overwrite"):
        del options[name]
    shard = Shard.from_environment()
    job = Job(**options, shard=shard)
    outputs = Outputs(job, Path(out), video, blur=blur, lines=lines, zones=zones, **shard.again(resume, overwrite))
    _run("Tracking", job, outputs, (port and port + shard.local_rank) if show else None, blur)


def detect(
    sources: list[str],
    *,
    out: str,
    detector: str | None = None,
    raw: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    batch: int | None = None,
    device: str | None = None,
    detector_settings: dict[str, Any] | None = None,
    stream_settings: dict[str, Any] | None = None,
) -> None:
    """Save a detector's boxes, so that it runs only once.

    Args:
        sources: As for track.
        out: The file to write: MOTChallenge rows with id -1. For several sources or a rig, a folder for a NAME.txt of
            each camera.
        detector: hf:MODEL, torchvision:MODEL, py:FILE.py:NAME or a checkpoint file; hf:facebook/detr-resnet-50 unless
            given.
        raw: Save the boxes from before suppression and the cut.
        resume: Go on with an interrupted run.
        overwrite: Replace earlier results. Without it, those of this same run are kept, and others are an error.
        batch: How many sources to read together. Without it, up to 64 on a GPU, and an eighth of them on a CPU.
        device: Such as cpu or cuda:1. Without it, CUDA where there is one.
        detector_settings: Such as '{min_score: 0.2, mixed_precision: false}'.
        stream_settings: For live sources, such as '{timeout: 5, give_up: 600, queue: 4}', in seconds and frames.
    """
    options = {name: value for name, value in locals().items() if name not in ("out", "resume", "overwrite")}
    from torchtrack.pipeline.detection_job import DetectionJob
    from torchtrack.pipeline.layout import one_file
    from torchtrack.pipeline.outputs import Outputs
    from torchtrack.pipeline.sharding import Shard

    shard = Shard.from_environment()
    job, folder, layout = DetectionJob(**options, shard=shard), Path(out), None
    if len(job.listed) == 1 and not job.listed[0].is_rig:
        folder, layout = folder.parent, one_file(folder)
    _run("Detecting", job, Outputs(job, folder, layout=layout, **shard.again(resume, overwrite)))


def _run(label: str, job: "BaseJob", outputs: "Outputs", port: int | None = None, blur: bool = False) -> None:
    from torchtrack.pipeline.preview import Preview

    with ExitStack() as stack:
        stack.callback(_tell_losses, outputs)
        stack.callback(job.switchboard.close)
        preview = None if port is None else stack.enter_context(closing(Preview(job.units, port, blur)))
        if preview:
            say(f"Watch at {preview.url}")
        if not job.units:
            return
        network = job.load_networks()
        advance = stack.enter_context(progress_bar(label, job.length and job.length * (1 + job.offline)))

        def on_step(step: "Step") -> None:
            advance(len(step.frames))
            if preview:
                preview.show(step)

        outputs.run(network, on_step)
    named = [str(path) for path in outputs.paths]
    more = f" and {len(named) - _MOST_NAMED} more" if len(named) > _MOST_NAMED else ""
    say(f"Wrote {', '.join(named[:_MOST_NAMED])}{more}")


def _tell_losses(outputs: "Outputs") -> None:
    for camera in (camera for manifest in outputs.manifests.values() for camera in manifest.cameras if camera.live):
        say(f"{camera.name}: {camera.frames} frames, {camera.dropped} dropped, {camera.reconnections} reconnections")

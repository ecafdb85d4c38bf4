"""`torchtrack export`."""

from pathlib import Path
from typing import Any

from torchtrack.cli.console import say


def export(
    *,
    out: str,
    format: str | None = None,
    method: str = "fusion",
    detector: str | None = None,
    calibration: str | None = None,
    model: str | None = None,
    units: str | None = None,
    size: tuple[int, int] | None = None,
    frames: bool = False,
    device: str = "cpu",
    tracker_settings: dict[str, Any] | None = None,
    detector_settings: dict[str, Any] | None = None,
) -> None:
    """Write a tracker, a detector or both as one file that runs without torchtrack.

    Args:
        out: The file to write.
        format: torchscript, pt2, onnx or aoti. Without it, pt2 or onnx for a file that ends so, else torchscript.
        method: As for track; or none, for the detector alone.
        detector: The checkpoint of a field detector or a cascade, to put before the tracker: frames in, tracks out.
        calibration: A camera's calibration or a rig file, to keep in the file. Without it, a method that needs a floor
            takes its cameras as an input.
        model: A file from `torchtrack train`, with the method's fitted parameters.
        units: Of the calibration's world coordinates: m, cm or mm.
        size: Of the frames, as '[width, height]'. It is free unless this, a calibration or a crowd model fixes it.
        frames: Let fusion take the frames beside your boxes, for the people's colours and the camera's motion.
        device: What aoti compiles for, such as cuda. The other formats hold no device.
        tracker_settings: Such as '{max_unseen: 5, min_score: 0.2}'.
        detector_settings: Such as '{max_people: 50}'.
    """
    from torchtrack.pipeline.exporting import export_named

    description = export_named(
        Path(out),
        format=format,
        method=method,
        detector=detector,
        calibration=None if calibration is None else Path(calibration),
        model=None if model is None else Path(model),
        units=units,
        size=size,
        frames=frames,
        device=device,
        tracker_settings=tracker_settings or {},
        detector_settings=detector_settings or {},
    )
    say(f"Wrote {out}, which agrees with eager. It is {description['format']}, and takes:")
    for name, port in description["inputs"].items():
        say(f"  {name}: {port['dtype']} ({', '.join(map(str, port['shape']))}), {port['meaning']}")

"""Turn the names on a command line into the parts that `deploy` writes."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torchtrack.deploy import export
from torchtrack.deploy.writing import foreign_detector
from torchtrack.detectors import Detector
from torchtrack.errors import InputError
from torchtrack.geometry.camera import Camera
from torchtrack.io.calibration import read_camera
from torchtrack.io.checkpoints import load_checkpoint
from torchtrack.io.detectors import detector_class, restore_detector
from torchtrack.io.files import prepare_outputs
from torchtrack.io.rig import RIG_SUFFIXES, read_rig
from torchtrack.io.text import read_yaml
from torchtrack.pipeline.methods import METHODS, known_method, make_steps
from torchtrack.pipeline.settings import GIVEN, choose_device, split_settings
from torchtrack.trackers import CrowdTracker

logger = logging.getLogger(__name__)

NO_METHOD = "none"


def export_named(
    out: Path,
    *,
    format: str | None,
    method: str,
    detector: str | None,
    calibration: Path | None,
    model: Path | None,
    units: str | None,
    size: tuple[int, int] | None,
    frames: bool,
    device: str,
    tracker_settings: Mapping[str, Any],
    detector_settings: Mapping[str, Any],
) -> dict[str, Any]:
    """See `torchtrack export` for the arguments. Return the file's description."""
    method = method if method == NO_METHOD else known_method(method)
    if method == NO_METHOD and (model or tracker_settings):
        raise InputError(f"--method {NO_METHOD} has no tracker to take --model or --tracker-settings")
    detector = None if detector == GIVEN else detector
    if detector is None and detector_settings:
        raise InputError("--detector-settings needs --detector")
    network = None if detector is None else _load_detector(detector, detector_settings)
    cameras = [] if calibration is None else _read_cameras(calibration, size, units)
    step, boundary = None, {}
    if method != NO_METHOD:
        in_image, on_floor = METHODS[method]
        kind = on_floor if in_image is None or (cameras and on_floor) else in_image
        own, boundary = split_settings("tracker_settings", tracker_settings, kind, _boundary)
        step = make_steps({kind: own}, model)[kind]
    files = {"detector": detector and Path(detector), "calibration": calibration, "model": model}
    sources = {name: path for name, path in files.items() if path}
    prepare_outputs([out], sources.values())
    settings: dict[str, Any] = {"method": Path(method).name, **{name: path.name for name, path in sources.items()}}
    settings |= {"tracker_settings": dict(tracker_settings), "detector_settings": dict(detector_settings)}
    options: dict[str, Any] = {"format": format, "cameras": cameras, "size": size, "frames": frames}
    description = export(out, step, network, settings=settings, device=choose_device(device), **options, **boundary)
    if isinstance(step, CrowdTracker) and model is None:
        logger.info("without --model, targets keep their own velocity; `torchtrack train crowd` fits the scene's flow")
    if "cameras" in description["inputs"]:
        logger.info("without --calibration, the file takes its cameras as an input")
    return description


def _boundary(min_score: float = 0.05, fps: float = 25.0) -> None:
    """The settings that the file takes over from `Tracker`."""


def _load_detector(name: str, settings: Mapping[str, Any]) -> Detector:
    path = Path(name)
    if ":" in name and not path.exists():
        raise foreign_detector(name)
    checkpoint = load_checkpoint(path)
    (own,) = split_settings("detector_settings", settings, detector_class(path, checkpoint))
    return restore_detector(path, checkpoint, **own)


def _read_cameras(path: Path, size: tuple[int, int] | None, units: str | None) -> list[Camera]:
    if path.suffix.lower() in RIG_SUFFIXES and _is_rig(path):
        return [one.camera for one in read_rig(path, units=units).cameras]
    return [read_camera(path, size=size, units=units)]


def _is_rig(path: Path) -> bool:
    try:
        return "cameras" in read_yaml(path)
    except InputError:  # OpenCV's dialect, or a fault that the calibration's reader will name
        return False

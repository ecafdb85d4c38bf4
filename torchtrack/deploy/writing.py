"""Check what is asked for, write it, load it again, and only then put it in its place."""

import json
import logging
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import torch
from torch import nn

from torchtrack.deploy.checking import differences
from torchtrack.deploy.formats import FORMATS, quiet_exporters
from torchtrack.deploy.program import Program, Size
from torchtrack.deploy.steps import form_of
from torchtrack.detectors import CascadeDetector, Detector, FieldDetector
from torchtrack.errors import InputError
from torchtrack.geometry.camera import Camera
from torchtrack.io.files import prepare_outputs, replace_atomically
from torchtrack.trackers import CrowdTracker, FloorFusionTracker, FusionTracker

logger = logging.getLogger(__name__)

VERSION = 1
_USUAL_SIZE = (640, 480)
_BY_SUFFIX = {".pt2": "pt2", ".onnx": "onnx"}


def export(
    path: str | PathLike[str],
    step: nn.Module | None = None,
    detector: Detector | None = None,
    *,
    format: str | None = None,
    cameras: Sequence[Camera] = (),
    size: Size | None = None,
    frames: bool = False,
    min_score: float = 0.05,
    fps: float = 25.0,
    device: str | torch.device = "cpu",
    settings: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Write a tracker's `step`, a `detector` or both as one file, and return the description that it carries.

    The file is loaded again and compared with eager before it takes its name. docs/export.md tells how to call it.

    Args:
        path: The file to write.
        step: A method's module, such as `FusionTracker()`.
        detector: A `FieldDetector` or a `CascadeDetector`.
        format: torchscript, pt2, onnx or aoti. Without it, pt2 or onnx for a path that ends so, else torchscript.
        cameras: To keep in the file. Without them, a step on the floor takes its cameras as an input.
        size: The frames' width and height. It is free unless this, the cameras or a crowd model fix it. Outside
            torchscript, a detector needs one, and takes 640 by 480 unless given.
        frames: Let `fusion` take the frames beside the boxes, for the people's colours and the camera's motion.
        min_score: The tracker ignores detections with a lower score.
        fps: The frame rate to assume where no time is given.
        device: What aoti compiles for. The other formats hold no device.
        settings: Any plain values to note in the description.

    Raises:
        InputError: These parts cannot be written in this format. Nothing is written then.
    """
    path, device = Path(path), torch.device(device)
    format = format or _BY_SUFFIX.get(path.suffix.lower(), "torchscript")
    _check_parts(step, detector, cameras, fps)
    _check_format(format, path, step, detector, device)
    size = _frame_size(step, detector, cameras, size)
    if size is None and detector is not None and format != "torchscript":
        size = _USUAL_SIZE  # the detector picks its scales by the size, and a graph has no branches
        logger.info("in %s a detector takes frames of one size: %dx%d, unless --size gives another", format, *size)
    prepare_outputs([path])
    with _blaming_a_foreign(step, format):
        program = Program(step, detector, cameras, size, min_score if step else 0.0, fps, frames)
    description = {
        "version": VERSION,
        "written_by": {name: version(name) for name in ("torchtrack", "torch")},
        "format": format,
        "step": step and type(step).__name__,
        "detector": detector and type(detector).__name__,
        "settings": {**(settings or {}), "min_score": min_score, "fps": fps},
        "first_slots": program.step.first_slots,
        **program.ports(with_full=format != "torchscript"),
    }
    write, load, eager = FORMATS[format]
    with replace_atomically(path) as draft, quiet_exporters(), _blaming_a_foreign(step, format):
        write(program, json.dumps(description), draft, device)
        if wrong := differences(load(draft), eager(program).to(device), program, device):
            raise InputError(f"{path}: is not written, as in {format} it differs from eager in {', '.join(wrong)}")
    return description


@contextmanager
def _blaming_a_foreign(step: nn.Module | None, format: str) -> Iterator[None]:
    """Only trying tells whether a user's own step exports. Its failure is a fault in the input, unlike one of ours."""
    try:
        yield
    except (InputError, OSError):
        raise
    except Exception as error:  # the exporters' errors share no other base
        if step is None or type(step).__module__.startswith("torchtrack.trackers."):
            raise
        cause = " ".join(str(error).split())[:400]
        raise InputError(f"{type(step).__name__} cannot be exported as {format}: {cause}") from error


def _check_parts(step: nn.Module | None, detector: Detector | None, cameras: Sequence[Camera], fps: float) -> None:
    if step is None and detector is None:
        raise InputError("there is nothing to export; give a method, a detector or both")
    if not fps > 0:
        raise InputError(f"fps must be positive, not {fps}")
    form = None if step is None else form_of(step)
    if form and detector and not form.uses_boxes:
        working = ", ".join(_formats_for(step, None))
        raise InputError(f"{type(step).__name__} uses no detector; without one it exports as {working}")
    if len(cameras) > 1 and not (form and form.on_rigs):
        raise InputError(f"{type(step or detector).__name__} works in one camera, and was given {len(cameras)}")
    if detector is not None and not isinstance(detector, FieldDetector | CascadeDetector):
        raise foreign_detector(type(detector).__name__)


def foreign_detector(name: str) -> InputError:
    return InputError(
        f"{name} cannot be exported in any format. A field detector exports as {', '.join(FORMATS)}, and a cascade as "
        "torchscript; `torchtrack adapt` fits a field detector to your camera"
    )


def _formats_for(step: nn.Module | None, detector: Detector | None) -> list[str]:
    if isinstance(detector, CascadeDetector):  # it narrows its windows by their values
        return ["torchscript"]
    if step is None or isinstance(step, FusionTracker | FloorFusionTracker):
        return list(FORMATS)
    return ["torchscript", "pt2"]


def _check_format(
    format: str, path: Path, step: nn.Module | None, detector: Detector | None, device: torch.device
) -> None:
    working = _formats_for(step, detector)
    if format not in working:
        parts = " with ".join(type(part).__name__ for part in (step, detector) if part is not None)
        cause = f"{parts} cannot be exported as {format}" if format in FORMATS else f"there is no format {format!r}"
        raise InputError(f"{cause}; use {' or '.join(working)}")
    others = " or ".join(name for name in working if name != "aoti")
    if format != "aoti" and device.type != "cpu":
        raise InputError(f"a {format} file holds no device, so choose one when you load it; --device is for aoti")
    if format == "aoti" and not path.name.endswith(".pt2"):
        raise InputError(f"{path}: torch loads an aoti file only if its name ends in .pt2")
    if format == "aoti" and not shutil.which(compiler := os.environ.get("CXX", "g++")):
        raise InputError(f"aoti needs a C++ compiler, and there is no {compiler}; set CXX, or use {others}")


def _frame_size(
    step: nn.Module | None, detector: Detector | None, cameras: Sequence[Camera], size: Size | None
) -> Size | None:
    """Return the one size that frames must have, if anything calls for one."""
    sizes = {tuple(camera.size.round().int().tolist()) for camera in cameras} | ({tuple(size)} if size else set())
    if isinstance(step, CrowdTracker) and step.model.width:
        sizes.add((step.model.width, step.model.height))
    spelled = " and ".join(f"{width}x{height}" for width, height in sorted(sizes))
    if len(sizes) > 1 and len(cameras) > 1 and detector is None:
        return None  # these steps stretch each frame to their working size
    if len(sizes) > 1:
        raise InputError(f"the frames of a file have one size, but the cameras, model and size are for {spelled}")
    if not all(32 <= side <= 8192 for one in sizes for side in one):
        raise InputError(f"the frames' sides must be from 32 to 8192, not {spelled}")
    return next(((width, height) for width, height in sizes), None)

"""Detectors from checkpoint files."""

from os import PathLike
from pathlib import Path
from typing import Any

from torchtrack.detectors import CascadeDetector, Detector, FieldDetector
from torchtrack.detectors.torchvision import TunedTorchvisionDetector
from torchtrack.errors import InputError
from torchtrack.io.checkpoints import Checkpoint, load_checkpoint, restore

_CLASSES: tuple[type[Detector], ...] = (CascadeDetector, FieldDetector, TunedTorchvisionDetector)


def load_detector(path: str | PathLike[str], **settings: Any) -> Detector:
    """Return the detector in a file from `torchtrack train` or `torchtrack adapt`, as it was trained.

    The `settings` are arguments of its class, such as `min_score`.
    """
    return restore_detector(Path(path), load_checkpoint(Path(path)), **settings)


def detector_class(path: Path, checkpoint: Checkpoint) -> type[Detector]:
    for kind in _CLASSES:
        if kind.__name__ == checkpoint.kind:
            return kind
    raise InputError(f"{path}: holds a {checkpoint.kind[:80]}, which is no detector; give it as --model")


def restore_detector(path: Path, checkpoint: Checkpoint, **settings: Any) -> Detector:
    return restore(path, checkpoint, detector_class(path, checkpoint), **settings).eval()

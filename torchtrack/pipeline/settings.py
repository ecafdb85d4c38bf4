"""Turn names and settings, as typed on a command line, into devices, detectors and trackers."""

import inspect
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import torch

from torchtrack.detectors import Detector, HuggingFaceDetector, TorchvisionDetector
from torchtrack.detectors.trainable import TrainableDetector
from torchtrack.errors import InputError
from torchtrack.io.checkpoints import load_checkpoint
from torchtrack.io.detectors import detector_class, restore_detector
from torchtrack.pipeline.plugins import is_plugin, own_detector

DEFAULT_DETECTOR = "hf:facebook/detr-resnet-50"
GIVEN = "given"
_ADAPTERS = {"hf": HuggingFaceDetector, "torchvision": TorchvisionDetector}

AnyDetector = str | PathLike[str] | Callable[..., Any] | None


def choose_device(name: str | torch.device | None) -> torch.device:
    """Return the named device; by default CUDA where there is one, else the CPU."""
    if name is None:
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        device = torch.device(f"cuda:{name}" if str(name).isdecimal() else name)
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(f"the device {str(name)!r} cannot be used: {str(error).splitlines()[0][:120]}") from error
    return device


def detector_loader(detector: AnyDetector, settings: Mapping[str, Any]) -> Callable[[], Detector]:
    """Check a detector's name and settings now, and return a function that loads it when it is needed."""
    if isinstance(detector, Detector):
        return lambda: detector
    if callable(detector) or is_plugin(detector):
        make = own_detector(detector)
        (options,) = split_settings("detector_settings", settings, make)
        return lambda: make(**options).eval()
    kind, _, name = (DEFAULT_DETECTOR if detector in (None, GIVEN) else str(detector)).partition(":")
    if kind in _ADAPTERS and name:
        (options,) = split_settings("detector_settings", settings, _ADAPTERS[kind])
        return lambda: _ADAPTERS[kind](name, **options)
    path = Path(str(detector))
    if not path.exists():
        choices = f"hf:MODEL, torchvision:MODEL, py:FILE.py:NAME, {GIVEN} or a checkpoint file"
        raise InputError(f"{str(detector)!r} is not a detector, and there is no such file; use {choices}")
    checkpoint = load_checkpoint(path)
    options, speed = split_settings("detector_settings", settings, detector_class(path, checkpoint), _accelerated)
    return lambda: _accelerated(restore_detector(path, checkpoint, **options), **speed)


def _accelerated(detector: Detector, mixed_precision: bool = True) -> Detector:
    if isinstance(detector, TrainableDetector):
        detector.accelerate(mixed_precision)
    return detector


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e9


def split_settings(section: str, settings: Mapping[str, Any], *owners: Callable[..., Any]) -> list[dict[str, Any]]:
    """Share out `settings` among the `owners`' arguments whose default is a number, a flag or a tuple of numbers."""
    defaults = [
        {
            name: one.default
            for name, one in inspect.signature(owner).parameters.items()
            if isinstance(one.default, int | float | tuple)
        }
        for owner in owners
    ]
    known: dict[str, Any] = {name: default for owned in defaults for name, default in owned.items()}
    settings = dict(settings)
    for name, value in settings.items():
        if name not in known:
            raise InputError(f"{section} has no {name!r}; it has {', '.join(known)}")
        if type(known[name]) is int and isinstance(value, float) and value.is_integer():
            settings[name] = value = int(value)
        if isinstance(known[name], bool):
            if not isinstance(value, bool):
                raise InputError(f"{section}: {name} must be true or false, not {value!r}")
        elif isinstance(known[name], tuple):
            if not isinstance(value, list | tuple) or not all(map(_is_number, value)):
                raise InputError(f"{section}: {name} must be a list of numbers, not {value!r}")
        elif isinstance(value, bool) or not isinstance(value, int | type(known[name])) or not 0 <= value < 1e9:
            kind = "whole number" if isinstance(known[name], int) else "number"
            raise InputError(f"{section}: {name} must be a {kind}, 0 or more, not {value!r}")
    return [{name: value for name, value in settings.items() if name in owned} for owned in defaults]

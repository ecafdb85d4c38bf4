"""A Lightning Trainer from plain options, which keeps quiet and stores its checkpoints safely."""

import logging
import signal
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from jsonargparse import ArgumentError, ArgumentParser
from lightning.pytorch import Trainer
from lightning.pytorch.plugins import CheckpointIO
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException

from torchtrack.errors import InputError
from torchtrack.io.checkpoints import load_tensors, save_tensors

_QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False, "enable_model_summary": False}


class _SafeCheckpoints(CheckpointIO):
    """Lightning's own writes through the system's temporary folder, which is not atomic across file systems."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        save_tensors(Path(path), checkpoint)

    def load_checkpoint(self, path: Any, map_location: Any = None, weights_only: bool | None = None) -> dict[str, Any]:
        return load_tensors(Path(path))

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


def parse_options(options: Mapping[str, Any] | None) -> dict[str, Any]:
    """Check a user's arguments for the Trainer. As in LightningCLI, an object is a `class_path` with `init_args`."""
    if not options:
        return {}
    parser = ArgumentParser(exit_on_error=False)
    parser.add_class_arguments(Trainer)
    if unknown := [name for name in options if name not in parser.get_defaults()]:
        raise InputError(f"trainer: Lightning's Trainer has no option {unknown[0]!r}")
    try:
        parsed = parser.instantiate(parser.parse_object(dict(options)))
    except (ArgumentError, ImportError, TypeError, ValueError) as error:
        raise InputError(f"trainer: {' '.join(str(error).split())[:200]}") from error
    return {name: parsed[name] for name in options}


def make_trainer(options: Mapping[str, Any], **defaults: Any) -> Trainer:
    """Return a Trainer with the parsed `options` over the `defaults`. The callbacks and plugins of both apply."""
    arguments: dict[str, Any] = _QUIET | defaults | dict(options)
    for name in ("callbacks", "plugins"):
        given = options.get(name) or []
        arguments[name] = [*defaults.get(name, []), *(given if isinstance(given, list) else [given])]
    if not any(isinstance(plugin, CheckpointIO) for plugin in arguments["plugins"]):
        arguments["plugins"].append(_SafeCheckpoints())
    if options.get("callbacks") and "enable_checkpointing" not in options:
        arguments["enable_checkpointing"] = any("Checkpoint" in type(one).__name__ for one in arguments["callbacks"])
    try:
        return Trainer(**arguments)
    except (MisconfigurationException, ImportError, TypeError, ValueError) as error:
        raise InputError(f"trainer: {' '.join(str(error).split())[:300]}") from error


def uses_gpu(options: Mapping[str, Any]) -> bool:
    return options.get("accelerator", "auto") in ("auto", "gpu", "cuda") and torch.cuda.is_available()


def fast_precision(options: Mapping[str, Any]) -> str:
    """Return the mixed precision that the device computes natively, or full precision where there is none."""
    if uses_gpu(options):
        return "bf16-mixed" if torch.cuda.is_bf16_supported(including_emulation=False) else "16-mixed"
    return "bf16-mixed" if torch.cpu._is_avx512_bf16_supported() else "32-true"


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Keep Lightning's banners and tips off the console, and let an interruption come out as one."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels, on_interrupt = [logger.level for logger in loggers], signal.getsignal(signal.SIGINT)
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            yield
    except MisconfigurationException as error:
        raise InputError(f"trainer: {error}") from error
    except SystemExit as error:  # Lightning answers Ctrl-C by ignoring the signal from then on, and exiting
        if not isinstance(error, SIGTERMException) and not isinstance(error.__context__, KeyboardInterrupt):
            raise
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, on_interrupt)
        raise KeyboardInterrupt from None
    finally:
        for logger, level in zip(loggers, levels):
            logger.setLevel(level)

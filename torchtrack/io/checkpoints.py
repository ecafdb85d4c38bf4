"""The one file format of everything that is trained or fitted: a module's class, arguments and weights."""

import io
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import torch
from torch import Tensor, nn

from torchtrack.errors import InputError
from torchtrack.io.files import replace_atomically

VERSION = 1
_KEY = "torchtrack"

Module = TypeVar("Module", bound=nn.Module)


class Checkpoint(NamedTuple):
    kind: str  # the name of the module's class
    settings: dict[str, Any]  # its arguments: numbers, strings, and lists of them
    weights: dict[str, Tensor]

    @classmethod
    def of(cls, module: nn.Module, **settings: Any) -> "Checkpoint":
        weights = {name: tensor.detach().cpu() for name, tensor in module.state_dict().items()}
        return cls(type(module).__name__, settings, weights)

    def entry(self) -> dict[str, Any]:
        """Return what a file holds. It may hold more, as a training run's last checkpoint does."""
        return {_KEY: {"version": VERSION, **self._asdict()}}


def save_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    save_tensors(path, checkpoint.entry())


def load_checkpoint(path: Path) -> Checkpoint:
    """Read a checkpoint, without running any code that the file may hold."""
    entry = load_entry(path)
    kind, settings, weights = (entry.get(name) for name in Checkpoint._fields)
    tensors = isinstance(weights, dict) and all(isinstance(one, Tensor) for one in weights.values())
    if not (isinstance(kind, str) and isinstance(settings, dict) and tensors):
        raise InputError(f"{path}: is damaged: it lacks its kind, its settings or its weights")
    if broken := [name for name, tensor in weights.items() if tensor.isnan().any()]:
        raise InputError(f"{path}: is damaged: {broken[0]} holds NaN")
    return Checkpoint(kind, settings, weights)


def restore(path: Path, checkpoint: Checkpoint, make: Callable[..., Module], **overrides: Any) -> Module:
    """Make the module that the `checkpoint` from `path` describes, and give it its weights."""
    try:
        module = make(**checkpoint.settings | overrides)
        module.load_state_dict(checkpoint.weights)
    except (TypeError, ValueError, RuntimeError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path}: does not fit a {checkpoint.kind}: {cause}") from error
    return module


def save_entry(path: Path, entry: Mapping[str, Any]) -> None:
    """Save tensors and plain values other than a module's."""
    save_tensors(path, {_KEY: {"version": VERSION, **entry}})


def load_entry(path: Path) -> Any:
    return load_tensors(path)[_KEY]


def save_tensors(path: Path, content: Mapping[str, Any]) -> None:
    # torch reports a full disk as a RuntimeError of its zip writer, unless it is Python that writes.
    buffer = io.BytesIO()
    torch.save(content, buffer)
    with replace_atomically(path) as draft:
        draft.write_bytes(buffer.getbuffer())


def load_tensors(path: Path) -> dict[str, Any]:
    """Return all that one of our files holds."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    foreign = f"{path}: is not a torchtrack checkpoint"
    if not zipfile.is_zipfile(path):
        raise InputError(f"{foreign}, or is cut off")
    try:
        with path.open("rb") as file:
            content = torch.load(file, map_location="cpu", weights_only=True)
    except Exception as error:  # the reader's errors for a foreign or damaged archive are of any type
        raise InputError(f"{foreign}: it is damaged, or holds more than tensors and plain values") from error
    entry = content.get(_KEY) if isinstance(content, dict) else None
    if not isinstance(entry, dict) or not isinstance(entry.get("version"), int):
        raise InputError(f"{foreign}; `torchtrack train` and `torchtrack adapt` write those")
    if entry["version"] > VERSION:
        raise InputError(f"{path}: has format {entry['version']}, and this torchtrack reads {VERSION}; upgrade it")
    return content

"""A step's state as a flat dictionary, which `torch.load(weights_only=True)` reads."""

from collections.abc import Mapping
from typing import Any, TypeVar

from torch import Tensor
from torch.utils import _pytree as pytree

from torchtrack.errors import InputError

STATE_VERSION = 1

State = TypeVar("State")


def flatten_state(state: Any) -> dict[str, Tensor]:
    """Return copies of a state's tensors on the CPU, under names such as "slots.ids"."""
    named = pytree.tree_leaves_with_path(state)
    return {pytree.keystr(path).lstrip("."): leaf.to("cpu", copy=True) for path, leaf in named}


def restore_state(tensors: Mapping[str, Tensor], like: State) -> State:
    """Undo `flatten_state`. `like` is any state of the same step, on the device to use."""
    named, structure = pytree.tree_flatten_with_path(like)
    wanted = {pytree.keystr(path).lstrip("."): leaf for path, leaf in named}
    for name, leaf in wanted.items():
        if not isinstance(tensors.get(name), Tensor) or tensors[name].dim() != leaf.dim():
            raise InputError(f"the saved state lacks a fitting {name!r}, so it is not a {type(like).__name__}")
    return pytree.tree_unflatten([tensors[name].to(leaf, copy=True) for name, leaf in wanted.items()], structure)


def check_saved(saved: Any, step: Any) -> None:
    """Refuse what is not a `state_dict` of a tracker with this kind of `step`."""
    if not isinstance(saved, Mapping) or not isinstance(saved.get("version"), int):
        raise InputError("this is not a tracker's saved state")
    if saved["version"] > STATE_VERSION:
        raise InputError(f"the saved state has version {saved['version']}, which needs a newer torchtrack")
    if saved.get("step") != type(step).__name__:
        raise InputError(f"the state was saved from a {saved.get('step')}, and this is a {type(step).__name__}")

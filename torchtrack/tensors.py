"""Helpers for the named tuples of tensors that stages pass around."""

from typing import Any, TypeVar

import torch
from torch import Tensor, nn
from torch.utils import _pytree as pytree

Tree = TypeVar("Tree")


def exportable(cls: type[Tree]) -> type[Tree]:
    """Let `torch.export` save and load programs that take or return this NamedTuple.

    The class's name is stored in exported files, and so must not change.
    """
    pytree._register_namedtuple(cls, serialized_type_name=f"torchtrack.{cls.__name__}")
    return cls


def parameter(value: float | list[float]) -> nn.Parameter:
    return nn.Parameter(torch.tensor(value, dtype=torch.get_default_dtype()))


def grow(state: Tree, larger: Tree) -> Tree:
    """Copy `state` into the leading corner of a `larger`, fresh one of the same kind, and return that."""

    def fill(old: Tensor, new: Tensor) -> Any:
        new = new.clone()  # a fresh state may use one tensor of zeros for several fields
        new[tuple(slice(size) for size in old.shape)] = old
        return new

    return pytree.tree_map(fill, state, larger)

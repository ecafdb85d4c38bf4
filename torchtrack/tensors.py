"""Helpers for the named tuples of tensors that stages pass around."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import torch
from torch import Tensor, nn
from torch.utils import _pytree as pytree

Tree = TypeVar("Tree")
Module = TypeVar("Module", bound=nn.Module)


def exportable(cls: type[Tree]) -> type[Tree]:
    """Let `torch.export` save and load programs that take or return this NamedTuple.

    The class's name is stored in exported files, and so must not change.
    """
    pytree._register_namedtuple(cls, serialized_type_name=f"torchtrack.{cls.__name__}")
    return cls


def scalar(value: float) -> nn.Parameter:
    return nn.Parameter(torch.tensor(float(value)))


def column(values: Sequence[float]) -> nn.Parameter:
    """Return a parameter (N, 1), with a value for each of N planes."""
    return nn.Parameter(torch.tensor([[float(value)] for value in values]))


def add_constants(module: nn.Module, **values: float | Sequence[float] | Sequence[Sequence[float]]) -> None:
    """Give a module fixed numbers as tensors. Arithmetic with a Python number takes twice as long in eager mode."""
    for name, value in values.items():
        module.register_buffer(name, torch.tensor(value, dtype=torch.get_default_dtype()), persistent=False)


def is_exporting() -> bool:
    """Tell whether `torch.export` is tracing. Unlike torch's own function, this one scripts."""
    if torch.jit.is_scripting():
        return False
    return torch.compiler.is_exporting()


def pick_rows(values: Tensor, index: Tensor) -> Tensor:
    """Return rows `index` (B, C, M) of `values` (B, C, N, F). `take_along_dim` would fix an export's sizes."""
    return values.gather(2, index.unsqueeze(3).expand(-1, -1, -1, values.size(3)))


def inference_view(module: Module) -> Module:
    """Return a view of `module` in evaluation mode that shares its tensors, and holds them as plain attributes.

    A module finds a parameter only after the ordinary look-up has failed, which costs a tenth of a small step's time.
    """
    view = copy.copy(module)
    children = {name: inference_view(child) for name, child in module.named_children()}
    vars(view).update(module._parameters, **module._buffers, **children, training=False)
    return view


@contextmanager
def one_thread(small: bool = True) -> Iterator[None]:
    """Keep `small` work on the CPU to the calling thread.

    `exp`, `log` and `max` wake the other threads even for a few numbers. Whenever a core is busy, as with decoding,
    waiting for them makes a small step several times slower.
    """
    threads = torch.get_num_threads()
    if not small or threads == 1:
        yield
        return
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def grow(state: Tree, fresh: Tree) -> Tree:
    """Copy `state` into the leading corner of a `fresh` one of the same kind, as far as it fits, and return that."""

    def fill(old: Tensor, new: Tensor) -> Tensor:
        corner = tuple(map(slice, map(min, old.shape, new.shape)))
        new[corner] = old[corner]
        return new

    return pytree.tree_map(fill, state, fresh)

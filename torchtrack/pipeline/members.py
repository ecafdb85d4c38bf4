"""Treat the members of a tracker's batch one by one. Every tensor of a state has the batch first."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor
from torch.utils import _pytree as pytree

from torchtrack.tensors import grow
from torchtrack.trackers import RigTracker, Tracker


@contextmanager
def holding(tracker: Tracker | RigTracker, members: list[int]) -> Iterator[None]:
    """Let a step pass some `members` by. To a camera that has no new frame yet, it would be a frame without people."""
    before = tracker.state if members else None
    if before is None:
        yield
        return
    rows = torch.tensor(members, device=tracker.device)
    kept = pytree.tree_map(lambda tensor: tensor[rows], before)
    yield

    def restored(new: Tensor, old: Tensor) -> Tensor:
        whole = new.clone()
        whole[rows] = grow(old, new[rows])  # the step may have added free slots, or dropped some
        return whole

    with torch.inference_mode():
        tracker.state = pytree.tree_map(restored, tracker.state, kept)


def member(saved: Any, index: int) -> Any:
    """Cut one member out of a tracker's `state_dict`, as that of a batch of one."""
    if isinstance(saved, Tensor):
        return saved[index : index + 1].clone()
    if isinstance(saved, list):
        return saved[index : index + 1]
    if _is_by_member(saved):
        return {0: saved[index]} if index in saved else {}
    return {key: member(value, index) for key, value in saved.items()} if isinstance(saved, Mapping) else saved


def layout(saved: Any) -> str:
    """Return what members' states must have in common to be `joined`."""
    if isinstance(saved, Tensor):
        return str(saved.shape)
    if isinstance(saved, list) or _is_by_member(saved):
        return type(saved).__name__
    return str({key: layout(value) for key, value in saved.items()} if isinstance(saved, Mapping) else saved)


def joined(members: Sequence[Any]) -> Any:
    """Undo `member`."""
    first = members[0]
    if isinstance(first, Tensor):
        return torch.cat(list(members))
    if isinstance(first, list):
        return [entry for own in members for entry in own]
    if _is_by_member(first):
        return {index: own[0] for index, own in enumerate(members) if own}
    return {key: joined([own[key] for own in members]) for key in first} if isinstance(first, Mapping) else first


def _is_by_member(saved: Any) -> bool:
    return isinstance(saved, Mapping) and all(isinstance(key, int) for key in saved)

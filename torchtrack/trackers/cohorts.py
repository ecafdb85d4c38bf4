"""Step a batch of streams in cohorts of similar crowds.

A batch is padded to its fullest stream, in slots and in detections, and the work is their product. One busy square
among sixty quiet doors would make the CPU do many times what is needed, so such streams are stepped apart.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.utils import _pytree as pytree

from torchtrack.tensors import grow
from torchtrack.trackers import holder
from torchtrack.trackers.compiled import BY_DETECTION, in_lanes
from torchtrack.trackers.step import Observation, SlotTracks

_REGROUP_EVERY = 32  # steps
_SPARE_SLOTS = 3
_CALL_COST = 12_000  # one more call costs as much as this many pairs of a slot and a detection
_MOST_PAIRS = 150_000  # for each thread; more would overflow the processor's cache

Counts = NDArray[np.int64]
Step = Callable[[Any, Observation], tuple[Any, SlotTracks]]
Fresh = Callable[[int, int], Any]  # from the numbers of streams and slots to a new state


class Cohort(NamedTuple):
    streams: Tensor  # (b,) their places in the batch
    state: Any


class Cohorts(NamedTuple):
    """The state of a batch, in parts."""

    parts: list[Cohort]
    age: int = 0  # in steps

    @classmethod
    def of(cls, state: Any) -> "Cohorts":
        return cls([Cohort(torch.arange(len(state.slots.free)), state)])

    def joined(self, fresh: Fresh) -> Any:
        """Return the state of the whole batch."""
        if len(self.parts) == 1:
            return self.parts[0].state
        whole = fresh(sum(len(part.streams) for part in self.parts), max(_slots(part.state) for part in self.parts))
        for part in self.parts:
            for into, own in zip(pytree.tree_leaves(whole), pytree.tree_leaves(part.state)):
                into[(part.streams, *map(slice, own.shape[1:]))] = own
        return whole

    def advance(self, step: Step, fresh: Fresh, seen: Observation, counts: Counts) -> tuple["Cohorts", SlotTracks]:
        """Take one step of every stream. Of each stream's detections, only the first `counts` are not padding."""
        # Crowds are unknown at first, so the early groupings come sooner.
        due = self.age % _REGROUP_EVERY == 0 or self.age in (2, 8)
        parts = self._regrouped(fresh, counts) if due and len(counts) > 1 and seen.dt.is_cpu else self.parts
        stepped, results = [], []
        for streams, state in parts:
            own = seen if len(parts) == 1 else _share(seen, streams, in_lanes(int(counts[streams.numpy()].max())))
            state, result = holder.step_with_room(
                step, state, own, own.scores.numel(), lambda old, slots: grow(old, fresh(len(old.slots.free), slots))
            )
            stepped.append(Cohort(streams, state))
            results.append(result)
        return Cohorts(stepped, self.age + 1), results[0] if len(parts) == 1 else _joined_results(stepped, results)

    def _regrouped(self, fresh: Fresh, counts: Counts) -> list[Cohort]:
        whole = self.joined(fresh)
        held = ~whole.slots.free.squeeze(1).numpy()
        needed = np.maximum(holder.FIRST_SLOTS, (held * np.arange(1, held.shape[1] + 1)).max(1) + _SPARE_SLOTS)
        if not held.any():
            needed = np.maximum(needed, counts + 1)
        slots, detections = in_lanes(needed), in_lanes(np.maximum(counts, 1))
        parts = []
        for group in _groups(np.argsort(slots * detections, kind="stable"), slots, detections):
            streams = torch.from_numpy(np.sort(group))
            own = pytree.tree_map(lambda tensor, streams=streams: tensor[streams], whole)
            parts.append(Cohort(streams, grow(own, fresh(len(group), int(slots[group].max())))))
        return parts


def _slots(state: Any) -> int:
    return state.slots.free.size(2)


def _groups(order: Counts, slots: Counts, detections: Counts) -> Iterator[Counts]:
    """Cut the streams in `order` wherever that saves more work than a call costs."""

    def work(streams: Counts) -> Counts:
        """Return the pairs in a batch of the first 1, 2, 3... of the `streams`."""
        widest = np.maximum.accumulate(slots[streams]) * np.maximum.accumulate(detections[streams])
        return widest * np.arange(1, len(streams) + 1)

    left, right = work(order), work(order[::-1])[::-1]
    apart = left[:-1] + right[1:]
    if len(order) > 1 and apart.min() + _CALL_COST < left[-1]:
        for side in np.split(order, [apart.argmin() + 1]):
            yield from _groups(side, slots, detections)
    else:
        yield from np.array_split(order, min(len(order), -(-left[-1] // (_MOST_PAIRS * torch.get_num_threads()))))


def _share(seen: Observation, streams: Tensor, detections: int) -> Observation:
    """Return the observation of some `streams`, with their first `detections`."""
    rows, fields = streams.numpy(), {}
    for name, field in zip(seen._fields, seen):
        if field is not None:
            array = field.numpy()[:, : max(1, detections)] if name in BY_DETECTION else field.numpy()
            fields[name] = torch.from_numpy(array[rows])
    return Observation(**fields)


def _joined_results(parts: list[Cohort], results: list[SlotTracks]) -> SlotTracks:
    """Put the cohorts' results into the batch's order, with free slots as padding. NumPy is quicker on so little."""
    places = [part.streams.numpy() for part in parts]
    streams, slots = sum(map(len, places)), max(_slots(part.state) for part in parts)
    fields = {}
    for name, pieces in zip(SlotTracks._fields, zip(*results)):
        if pieces[0] is not None:
            arrays = [piece.numpy() for piece in pieces]
            shape = (2,) if name == "camera_shift" else (slots, *arrays[0].shape[2:])
            whole = np.full((streams, *shape), -1 if name == "detections" else 0, arrays[0].dtype)
            for place, array in zip(places, arrays):
                whole[place, : array.shape[1]] = array
            fields[name] = torch.from_numpy(whole)
    return results[0]._replace(**fields)

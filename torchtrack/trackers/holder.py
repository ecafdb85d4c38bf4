"""What every holder of a step's state does: keep the time, and make room."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from torch import Tensor

from torchtrack.errors import InputError
from torchtrack.tensors import one_thread
from torchtrack.trackers.compiled import in_lanes
from torchtrack.trackers.inputs import check_times

FIRST_SLOTS = 16
_FEW_PAIRS = 20_000
_LONGEST_PAUSE = 3600.0  # seconds; everything is forgotten long before

State = TypeVar("State", bound=Any)
Result = TypeVar("Result")


def tick(time: Any, previous: list[float] | None, streams: int, fps: float) -> tuple[list[float], list[float]]:
    """Return each stream's time, and the seconds since its `previous` one. Without a `time`, a frame has passed."""
    if previous is None:
        return check_times(0.0 if time is None else time, None, streams), [1 / fps] * streams
    if len(previous) != streams:
        raise InputError(f"this tracker follows {len(previous)} streams, not {streams}; reset() starts anew")
    times = check_times([before + 1 / fps for before in previous] if time is None else time, previous, streams)
    return times, [min(now - before, _LONGEST_PAUSE) for before, now in zip(previous, times)]


def step_with_room(
    step: Callable[[State, Any], tuple[State, Result]],
    state: State,
    observation: Any,
    work: int,
    with_slots: Callable[[State, int], State],
) -> tuple[State, Result]:
    """Take a step in which everyone finds a slot. `work` is about how many things each slot is compared with.

    If a stream ends up full, someone may have been left out. The step is pure, so it is done again with more slots.
    """
    while True:
        slots = state.slots.free.size(2)
        with one_thread(work * slots < _FEW_PAIRS and getattr(step, "threaded", True)):
            new_state, result = step(state, observation)
        if _all_have_room(new_state.slots.free):
            return new_state, result
        state = with_slots(state, in_lanes(slots + max(1, slots // 8)))


def _all_have_room(free: Tensor) -> bool:
    flags = free.numpy() if free.is_cpu else free.cpu().numpy()
    return bool(np.count_nonzero(flags) if len(flags) == 1 else flags.any(2).all())


def embedding_size(known: int, embeddings: Any) -> int:
    """Return the size of the embeddings that a state must hold from now on."""
    size = known if embeddings is None else embeddings.size(-1)
    if known not in (0, size):
        raise InputError(f"embeddings have {size} values each, but earlier ones had {known}")
    return size

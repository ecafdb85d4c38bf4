"""Run a step as machine code from AOTInductor. One build serves any number of streams, slots and detections."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.errors import UncompiledWarning
from torchtrack.tensors import inference_view
from torchtrack.trackers import builds

LANES = 8  # slots and detections come in multiples of this, so that no vector loop has a remainder

_REMEMBERED_SHAPES = 4096
BY_DETECTION = ("boxes", "scores", "embeddings")


def in_lanes(count: Any) -> Any:
    """Round up a number, or an array of them, to whole vectors."""
    return -(-count // LANES) * LANES


class CompiledStep:
    """Call a step's compiled code, which is built or fetched from the cache on the first input of each kind.

    Args:
        step: Its weights become part of the code.
        fresh: Returns a new state for so many streams and slots. Which of its sizes follow them is read off that.
        threaded: Whether there is work for several threads. Code for one is quicker on a small step.
    """

    def __init__(self, step: nn.Module, fresh: Callable[[int, int], Any], threaded: bool) -> None:
        self._step, self._eager, self._fresh, self.threaded = step, inference_view(step), fresh, threaded
        self._by_shapes: dict[Any, tuple[Path, Any]] = {}
        self._by_kind: dict[Any, tuple[Path, Any]] = {}
        self._state_axes: list[list[str | None]] = []
        self._last: tuple[Any, list[Tensor], Any] = (None, [], ())  # the state that was returned, and will come back
        self._failed = False

    def __call__(self, state: Any, observation: Any) -> Any:
        if self._failed:
            return self._eager(state, observation)
        observation = _padded(observation)
        last_state, held, held_shapes = self._last
        if state is not last_state:
            held = _tensors(state, [])
            held_shapes = tuple([tensor.shape for tensor in held])
        given = _tensors(observation, [])
        tensors, shapes = held + given, (held_shapes, *[tensor.shape for tensor in given])
        if shapes not in self._by_shapes:
            if len(self._by_shapes) > _REMEMBERED_SHAPES:
                self._by_shapes.clear()
            try:
                self._by_shapes[shapes] = self._code_for(state, observation, tensors)
            except builds.BuildError as error:
                self._failed = True
                self.threaded = True  # the eager step uses torch's threads
                message = f"{type(self._step).__name__} runs uncompiled, with the same results: {error}"
                warnings.warn(message, UncompiledWarning, stacklevel=2)
                return self._eager(state, observation)
        path, result = self._by_shapes[shapes]
        outputs = builds.load(path, tensors[0].get_device()).run(tensors)
        state, tracks = _filled(result, iter(outputs))
        self._last = state, outputs[: len(held)], held_shapes
        return state, tracks

    def _code_for(self, state: Any, observation: Any, tensors: list[Tensor]) -> tuple[Path, Any]:
        """Return the file of the code for this input, and a result to take the structure from."""
        if not self._state_axes:
            self._state_axes = _state_axes(self._fresh)
        streams_free = any("streams" in axes for axes in self._state_axes)
        axes = self._state_axes + _observation_axes(observation, streams_free)
        inputs = tuple(
            builds.Input(tensor.dtype, tuple(axis or size for axis, size in zip(own, tensor.shape, strict=True)))
            for tensor, own in zip(tensors, axes, strict=True)
        )
        kind = inputs, tuple(field is None for field in observation)
        if kind not in self._by_kind:
            result = self._eager(state, observation)
            flat = _FlatStep(self._step, (state, observation))
            path = builds.build(flat, inputs, tensors[0].device, LANES, repr(kind), self.threaded)
            self._by_kind[kind] = path, result
        return self._by_kind[kind]


class _FlatStep(nn.Module):
    """A step from a list of tensors to a list of tensors."""

    def __init__(self, step: nn.Module, example: Any) -> None:
        super().__init__()
        self.step = step
        self._arguments = lambda tensors: _filled(example, iter(tensors))

    def forward(self, tensors: list[Tensor]) -> list[Tensor]:
        """The results are contiguous, as the next step's input must be."""
        return _tensors(self.step(*self._arguments(tensors)), [])


def _state_axes(fresh: Callable[[int, int], Any]) -> list[list[str | None]]:
    """Name the axes of each tensor of a state that count streams or slots."""
    usual, other = (_tensors(fresh(*sizes), []) for sizes in [(2, 2 * LANES), (3, 3 * LANES)])
    names = {(2, 3): "streams", (2 * LANES, 3 * LANES): "slots"}
    return [[names.get(sizes) for sizes in zip(one.shape, two.shape)] for one, two in zip(usual, other)]


def _observation_axes(observation: Any, streams_free: bool) -> list[list[str | None]]:
    axes = []
    for name, field in zip(observation._fields, observation):
        for tensor in _tensors((field,), []):
            own: list[str | None] = ["streams" if streams_free else None, *[None] * (tensor.dim() - 1)]
            if name in BY_DETECTION:
                own[observation.scores.dim() - 1] = "detections"
            axes.append(own)
    return axes


def _padded(observation: Any) -> Any:
    """Add detections with a score of 0, up to a multiple of the lanes."""
    scores = getattr(observation, "scores", None)
    if scores is None or not (missing := -scores.size(-1) % LANES):
        return observation
    fields = {name: field for name in BY_DETECTION if (field := getattr(observation, name, None)) is not None}
    return observation._replace(
        **{
            name: F.pad(field, (0, missing) if field is scores else (0, 0, 0, missing))
            for name, field in fields.items()
        }
    )


# torch's pytrees do the next two jobs too, but take as long as a small compiled step.


def _tensors(tree: tuple[Any, ...], found: list[Tensor]) -> list[Tensor]:
    for part in tree:
        if isinstance(part, tuple):
            _tensors(part, found)
        elif part is not None:
            found.append(part.contiguous())
    return found


def _filled(like: tuple[Any, ...], tensors: Iterator[Tensor]) -> Any:
    parts = [
        _filled(part, tensors) if isinstance(part, tuple) else None if part is None else next(tensors) for part in like
    ]
    return tuple.__new__(type(like), parts)

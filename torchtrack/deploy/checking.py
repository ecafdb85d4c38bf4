"""Compare a file with the eager program, at other sizes than it was traced with."""

import logging

import torch
from torch import Tensor

from torchtrack.deploy.flat import Tensors
from torchtrack.deploy.formats import Loaded
from torchtrack.deploy.program import Program
from torchtrack.deploy.samples import sample_inputs

logger = logging.getLogger(__name__)

_MOMENTS = {1: 4, 3: 2}  # for each size of batch
_TOLERANCE = 1e-3  # as a share of a tensor's largest value
# Rounding may tip a hard choice, such as which particle is drawn or which of two equal peaks is the higher.
_LEAST_AGREEMENT = 0.9


@torch.no_grad()
def differences(loaded: Loaded, eager: Loaded, program: Program, device: torch.device) -> list[str]:
    """Name the tensors in which the `loaded` file differs from `eager`, in a few moments of a simulated scene."""
    detects, found = hasattr(program.finder, "detector"), False
    for batch, moments in _MOMENTS.items():
        state = program.layout.zeros(batch, program.step.first_slots, 2)
        for inputs in sample_inputs(program.inputs, batch, moments, cameras=2):
            inputs = {name: tensor.to(device) for name, tensor in inputs.items()}
            own_state, own = _with_room(loaded, program, state, inputs)
            state, expected = _with_room(eager, program, state, inputs)
            pairs = _pairs(own_state, state)
            if detects:  # the order of the boxes decides the slots, so only what has none is compared directly
                pairs = [pair for pair in pairs if pair[0] == "thumbnail" or pair[0].startswith("cascade.")]
                found |= bool(expected["scores"].any())
            else:
                pairs += _pairs(own, expected)
            wrong = [name for name, *pair in pairs if _agreement(*pair) < (1 if name == "ids" else _LEAST_AGREEMENT)]
            wrong += ["boxes"] if detects and not _same_people(own, expected) else []
            if wrong:
                return wrong
    if detects and not found:
        logger.info("the detector finds nobody in the simulated frames of the check, so no boxes were compared")
    return []


def _with_room(run: Loaded, program: Program, state: Tensors, inputs: Tensors) -> tuple[Tensors, Tensors]:
    new, outputs = run(state, **inputs)
    if "full" in outputs and outputs.pop("full").any():
        return _with_room(run, program, program.widened(state), inputs)
    return new, outputs


def _pairs(actual: Tensors, expected: Tensors) -> list[tuple[str, Tensor, Tensor]]:
    return [(name, actual[name], tensor) for name, tensor in expected.items() if tensor.numel()]


def _agreement(actual: Tensor, expected: Tensor) -> float:
    """Return the share of equal elements, among those that are not 0 in both."""
    if actual.shape != expected.shape:
        return 0.0
    margin = _TOLERANCE * float(expected.abs().max()) + 1e-6 if expected.is_floating_point() else 0.0
    used = (actual != 0) | (expected != 0)
    return float(torch.isclose(actual, expected, 0, margin)[used].float().mean()) if used.any() else 1.0


def _same_people(actual: Tensors, expected: Tensors) -> bool:
    """Tell whether nearly all boxes have their like on the other side. Equal scores may come in any order."""
    first, second = (
        torch.cat([one["boxes"].transpose(1, -2).flatten(2), 100 * one["scores"].unsqueeze(2)], 2)[one["scores"] > 0]
        for one in (actual, expected)
    )
    alike = torch.cdist(first, second, float("inf")) < 0.5
    return int(alike.any(0).sum() + alike.any(1).sum()) >= _LEAST_AGREEMENT * (len(first) + len(second))

"""An exported state: named tensors in which zeros are a fresh start, so that a host needs only their shapes.

A step's own fresh state is not all zeros. So the entry `seen_slots` counts the slots of each stream that a step has
seen, and whatever lies beyond them is filled in first.
"""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from torchtrack.deploy.flat import Tensors
from torchtrack.deploy.ports import Port, dtype_name


class StateLayout(nn.Module):
    """The shapes of a state, found by trying `make(slots, cameras)`, which returns a fresh one of one stream."""

    sizes: dict[str, list[tuple[int, int, int]]]  # of each axis after the batch: fixed, for each slot, for each camera
    dtypes: dict[str, torch.dtype]
    nonzero: list[str]
    anchor: Tensor

    def __init__(self, make: Callable[[int, int], Tensors]) -> None:
        super().__init__()
        least, more_slots, more_cameras = make(1, 1), make(2, 1), make(1, 2)
        self.sizes = {}
        for name, tensor in least.items():
            tried = zip(tensor.shape[1:], more_slots[name].shape[1:], more_cameras[name].shape[1:])
            self.sizes[name] = [(3 * size - slots - views, slots - size, views - size) for size, slots, views in tried]
        self.dtypes = {name: tensor.dtype for name, tensor in least.items()}
        self.nonzero = [name for name, tensor in least.items() if tensor.any()]
        self.register_buffer("anchor", torch.zeros(1))  # it moves with the module, and so tells the device

    def ports(self) -> dict[str, Port]:
        return {
            name: Port(dtype_name(self.dtypes[name]), ["batch", *(_spelled(*size) for size in sizes)])
            for name, sizes in self.sizes.items()
        }

    def zeros(self, batch: int, slots: int, cameras: int) -> Tensors:
        state: dict[str, Tensor] = {}
        for name, sizes in self.sizes.items():
            shape = [fixed + a_slot * slots + a_camera * cameras for fixed, a_slot, a_camera in sizes]
            state[name] = self.anchor.new_zeros([batch] + shape, dtype=self.dtypes[name])  # noqa: RUF005 - TorchScript
        return state

    def widened(self, state: Tensors, extra: int) -> Tensors:
        """Add `extra` slots."""
        wider = state.copy()
        for name, sizes in self.sizes.items():
            padding: list[int] = []
            for _, a_slot, _ in sizes[::-1]:
                padding += [0, a_slot * extra]
            wider[name] = torch.constant_pad_nd(state[name], padding)
        return wider

    def patterns(self, fresh: Tensors) -> Tensors:
        """Cut a `fresh` state down to what is not zero, and to one slot, which stands for all."""
        patterns: dict[str, Tensor] = {}
        for name in self.nonzero:
            pattern = fresh[name]
            for axis, (_, a_slot, _) in enumerate(self.sizes[name]):
                pattern = pattern.narrow(axis + 1, 0, 1) if a_slot > 0 else pattern
            patterns[name] = pattern
        return patterns

    def filled(self, state: Tensors, patterns: Tensors) -> Tensors:
        """Put the `patterns` where no step has been yet."""
        filled = state.copy()
        for name, pattern in patterns.items():
            tensor, sizes = state[name], self.sizes[name]
            known = state["seen_slots"].view([-1] + [1] * len(sizes))
            old = known > 0
            for axis, (fixed, a_slot, _) in enumerate(sizes):
                if a_slot > 0:
                    count = known.new_ones([tensor.size(axis + 1)] + [1] * (len(sizes) - 1 - axis)).cumsum(0)
                    old = old & (count <= known * a_slot + fixed)
            # onnxruntime cannot choose among booleans.
            is_flag = tensor.dtype == torch.bool
            filled[name] = (old & tensor) | (~old & pattern) if is_flag else torch.where(old, tensor, pattern)
        return filled


def _spelled(fixed: int, a_slot: int, a_camera: int) -> int | str:
    """Return a size as a number, or as in "slots", "8*slots" and "slots+1"."""
    if not (a_slot or a_camera):
        return fixed
    factor, name = (a_slot, "slots") if a_slot else (a_camera, "cameras")
    return (name if factor == 1 else f"{factor}*{name}") + (f"{fixed:+}" if fixed else "")

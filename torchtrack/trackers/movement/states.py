"""The state machine of a target (Negri and Garayalde 2017, figure 5), for all slots at once."""

from enum import IntEnum

import torch
from torch import Tensor, nn


class TargetState(IntEnum):
    """The values in a tensor of states."""

    END = 0  # closed; also a free slot
    INIT = 1  # detected for the first time
    STILL = 2
    WALKING = 3
    VERIFY = 4  # missed by the detector, and followed on the appearance field


class StateMachine(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.end, self.init, self.still, self.walking, self.verify = map(int, TargetState)

    def forward(self, states: Tensor, born: Tensor, found: Tensor, lost: Tensor, moves: Tensor, ends: Tensor) -> Tensor:
        """Return the next `states`, given the events as booleans of the same shape.

        In a frame that the detector skipped, a target is neither `found` nor `lost`.
        """
        followed = found | (states == self.still) | (states == self.walking)
        states = torch.where(followed, torch.full_like(states, self.still).masked_fill(moves, self.walking), states)
        return states.masked_fill(lost, self.verify).masked_fill(born, self.init).masked_fill(ends, self.end)

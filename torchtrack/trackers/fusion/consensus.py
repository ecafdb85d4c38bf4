"""The camera's motion as the boxes show it: when everyone is off by the same pixels, the camera has moved."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.tensors import exportable, parameter


@exportable
class Pan(NamedTuple):
    velocity: Tensor  # (B, 1, 2) pixels a second
    shake: Tensor  # (B, 1, 2) the variance that recent unforeseen shifts had, in square pixels a second


class ConsensusShift(nn.Module):
    """Estimate the shift that all tracks share, before any is matched. It needs no images.

    Each track votes with its offsets to the detections that could be its own, and votes count by their precision.
    The prior widens for a camera that has been shaking, and a steady pan is carried on from frame to frame.
    """

    def __init__(self) -> None:
        super().__init__()
        self.calm_variance = parameter([0.0072, 0.0048])  # in square body heights a second
        self.shake_weight = parameter(1.3)
        self.shake_memory = parameter(0.84)
        self.pan_memory = parameter(0.41)
        self.pan_lag = parameter(0.1)
        self.abstention = parameter(0.005)  # the weight of "none of these detections is mine"
        self.leftover = parameter(0.35)

    @torch.jit.export
    def init_state(self, batch: int) -> Pan:
        return Pan(self.leftover.new_zeros(batch, 1, 2), self.leftover.new_zeros(batch, 1, 2))

    def forward(
        self, pan: Pan, offsets: Tensor, variance: Tensor, voters: Tensor, trust: Tensor, height: Tensor, dt: Tensor
    ) -> tuple[Pan, Tensor, Tensor]:
        """Find the shift.

        Args:
            pan: From the last frame.
            offsets: (B, 4, K, D) from each track's predicted box code to each detection's.
            variance: (B, K, 4) of a track's offset to its own detection, if the camera did as foreseen.
            voters: (B, K) bool.
            trust: (B, D) in [0, 1].
            height: (B, 1, 1), the usual height of a person in pixels.
            dt: (B, 1, 1) seconds.

        Returns:
            The new pan, the shift (B, 1, 4) to add to every box code, and the variance (B, 1, 4) to add with it.
        """
        dt = dt.clamp_min(1e-4)
        foreseen = pan.velocity * dt
        prior = torch.addcmul(self.calm_variance * (height * height), self.shake_weight, pan.shake) * dt + 1e-12
        offsets = offsets - _on_position(foreseen).view(-1, 4, 1, 1)
        distance = (offsets * offsets / (variance + _on_position(prior)).transpose(1, 2).unsqueeze(3)).sum(1)
        # The limit keeps the weights clear of subnormal numbers, which are slow.
        weights = torch.exp(-0.5 * distance.clamp_max(60.0)) * trust.unsqueeze(1)
        support = weights.sum(2, keepdim=True)
        precision = voters.unsqueeze(2) / (variance.narrow(2, 0, 2) * (support + self.abstention))
        votes = (offsets.narrow(1, 0, 2) * weights.unsqueeze(1)).sum(3).transpose(1, 2)
        posterior = ((precision * support).sum(1, keepdim=True) + prior.reciprocal()).reciprocal()
        surprise = (precision * votes).sum(1, keepdim=True) * posterior

        velocity = torch.addcdiv(pan.velocity / torch.exp((dt / self.pan_memory).clamp_max(30.0)), surprise, dt + self.pan_lag)
        shake = (surprise * surprise / dt).lerp(pan.shake, torch.exp(-dt / self.shake_memory))
        return Pan(velocity, shake), _on_position(foreseen + surprise), _on_position(self.leftover * posterior)


def _on_position(values: Tensor) -> Tensor:
    """Extend x and y to a box code's four axes, with zeros for the size."""
    return torch.constant_pad_nd(values, [0, 2])

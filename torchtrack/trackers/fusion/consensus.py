"""The camera's motion as the boxes show it: when everyone is off by the same pixels, the camera has moved."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.tensors import column, exportable, scalar


@exportable
class Pan(NamedTuple):
    """For each axis of a box code; those of the size stay near 0."""

    velocity: Tensor  # (B, 4, 1) pixels a second
    shake: Tensor  # (B, 4, 1) the variance that recent unforeseen shifts had, in square pixels a second


class ConsensusShift(nn.Module):
    """Estimate the shift that all tracks share, before any is matched. It needs no images.

    Each track votes with its offsets to the detections that could be its own, and votes count by their precision.
    The prior widens for a camera that has been shaking, and a steady pan is carried on from frame to frame.
    """

    def __init__(self) -> None:
        super().__init__()
        self.calm_variance = column([0.0036, 0.00476, 1e-07, 1e-07])  # in square body heights a second
        self.shake_weight = scalar(2.6)
        self.shake_fading = scalar(-0.5)  # per second
        self.pan_fading = scalar(-1.92)
        self.pan_lag = scalar(0.042)
        self.abstention = scalar(0.0099)  # the weight of "none of these detections is mine"
        self.leftover = scalar(0.47)  # the share of the shift's variance that each track takes on

    @torch.jit.export
    def init_state(self, batch: int) -> Pan:
        return Pan(self.leftover.new_zeros(batch, 4, 1), self.leftover.new_zeros(batch, 4, 1))

    def forward(
        self, pan: Pan, offsets: Tensor, variance: Tensor, voters: Tensor, log_trust: Tensor, scale: Tensor, dt: Tensor
    ) -> tuple[Pan, Tensor, Tensor]:
        """Find the shift.

        Args:
            pan: From the last frame.
            offsets: (B, 4, D, K) from each track's code, moved on by the pan's velocity, to each detection's.
            variance: (B, 4, K) of a track's offset to its own detection, if the camera did as foreseen.
            voters: (B, 1, K) bool.
            log_trust: (B, D, 1), the log of the chance that each detection is a person.
            scale: (B, 4, 1), which turns variances in the usual body height into those of the codes.
            dt: (B, 1, 1) seconds, above 0.

        Returns:
            The new pan, the further shift (B, 4, 1) of every code, and the variance (B, 4, 1) to add with it.
        """
        prior = (torch.addcmul(self.calm_variance * scale, self.shake_weight, pan.shake) * dt).clamp_min(1e-12)
        distance = (offsets * offsets).div_((variance + prior).unsqueeze(2)).sum(1)
        # The limit keeps the weights clear of subnormal numbers, which are slow.
        weights = torch.sub(log_trust, distance, alpha=0.5).clamp_min_(-40.0).exp_().unsqueeze(1)
        support = weights.sum(2)
        precision = voters / (variance * (support + self.abstention))
        information = (precision * support).sum(2, True) + prior.reciprocal()
        shift = (precision * (offsets * weights).sum(2)).sum(2, True) / information

        velocity = torch.addcdiv(pan.velocity * torch.exp(dt * self.pan_fading), shift, dt + self.pan_lag)
        shake = (shift * shift / dt).lerp(pan.shake, torch.exp(dt * self.shake_fading))
        return Pan(velocity, shake), shift, self.leftover / information

"""Keep a target on somebody, and off the background. This is ours."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.features.space_time import halve
from torchtrack.tensors import add_constants, scalar


class ForegroundFit(nn.Module):
    """How well a box is filled by foreground that ends at its head and feet, and is not another target's."""

    points: Tensor
    signs: Tensor

    def __init__(self) -> None:
        super().__init__()
        body = [[x, y] for x in (-0.13, 0.13) for y in (-0.35, -0.18, 0.0, 0.18, 0.35)]
        add_constants(self, points=[*body, [0.0, -0.6], [0.0, 0.6]], signs=[0.1] * len(body) + [-0.1, -0.1])
        self.weight = scalar(15.0)  # the log-likelihood of a full box over an empty one, at 25 frames/s
        self.outside = scalar(0.3)  # what a point beyond the frame counts as
        self.taken = scalar(0.6)  # the share of the foreground that another target takes

    def forward(self, foreground: Tensor, codes: Tensor, presence: Tensor, particles: Tensor, size: Tensor) -> Tensor:
        """Return the fit (B, K, P), up to 1, of `particles` (B, K, P, 4) in frames of a `size` (B, 2).

        Each target was last at its `codes` (B, K, 4), centre and log size, and counts by its `presence` (B, K).
        """
        x, y, log_width, log_height = particles.unsqueeze(3).unbind(4)
        across, down = (2 / size.clamp_min(1.0)).view(-1, 1, 1, 1, 2).unbind(4)
        grid = torch.stack(
            [
                torch.addcmul(x * across - 1, log_width.exp() * across, self.points[:, 0]),
                torch.addcmul(y * down - 1, log_height.exp() * down, self.points[:, 1]),
            ],
            4,
        )
        moving = F.grid_sample(halve(foreground) - self.outside, grid.flatten(1, 2), align_corners=False) + self.outside
        fill = (moving[:, 0] * self.signs).sum(2).view_as(particles[..., 0])

        others = (1 - torch.eye(codes.size(1), dtype=codes.dtype, device=codes.device)) * presence.unsqueeze(1)
        nearest = (others * _nearness(codes.unsqueeze(2), codes.unsqueeze(1))).argmax(2, True)
        neighbour = codes.gather(1, nearest.expand(-1, -1, 4)).unsqueeze(2)
        return fill * (1 - self.taken * others.gather(2, nearest) * _nearness(particles, neighbour))


def _nearness(codes: Tensor, others: Tensor) -> Tensor:
    offsets = (codes[..., :2] - others[..., :2]) / (0.35 * others[..., 2:].exp())
    return (offsets.square().sum(-1) / -2).clamp_min(-50.0).exp()

"""Gaussians on the floor as five planes (..., 5, N): x, y, and the covariance's xx, xy and yy."""

import torch
from torch import Tensor, nn

from torchtrack.tensors import scalar


def pack(mean: Tensor, cov: Tensor) -> Tensor:
    """Join means (..., 2, N) and covariances (..., 2, 2, N)."""
    return torch.cat([mean, cov[..., 0, :, :], cov[..., 1, 1:, :]], -2)


def unpack(gaussians: Tensor) -> tuple[Tensor, Tensor]:
    return gaussians[..., :2, :], torch.stack([gaussians[..., 2:4, :], gaussians[..., 3:, :]], -3)


def widen(gaussians: Tensor, variance: Tensor) -> Tensor:
    """Add a `variance`, which broadcasts to (..., N), in every direction."""
    x, y, xx, xy, yy = gaussians.unbind(-2)
    return torch.stack([x, y, xx + variance, xy, yy + variance], -2)


def dual(gaussians: Tensor) -> Tensor:
    """Convert to information form, in which independent measurements add up, or back."""
    x, y, xx, xy, yy = gaussians.unbind(-2)
    determinant = (xx * yy - xy * xy).clamp_min(1e-12).unsqueeze(-2)
    return torch.stack([yy * x - xy * y, xx * y - xy * x, yy, -xy, xx], -2) / determinant


def compare(first: Tensor, second: Tensor) -> tuple[Tensor, Tensor]:
    """Return, for all pairs (..., N, M), the squared Mahalanobis distance and the log determinant that it is under."""
    x, y, xx, xy, yy = first.unsqueeze(-1).unbind(-3)
    other_x, other_y, other_xx, other_xy, other_yy = second.unsqueeze(-2).unbind(-3)
    x, y, xx, xy, yy = x - other_x, y - other_y, xx + other_xx, xy + other_xy, yy + other_yy
    determinant = torch.addcmul(xx * yy, xy, xy, value=-1.0).clamp_min(1e-12)
    distance = torch.addcmul(torch.addcmul(yy * x, xy, y, value=-2.0) * x, xx * y, y)
    return distance.relu() / determinant, determinant.log()


class Fit(nn.Module):
    """Score pairs of Gaussians by a Student's t log-likelihood that they are one person, plus a `bias`."""

    def __init__(self, bias: float, weight: float, tail: float, vagueness: float) -> None:
        super().__init__()
        self.bias, self.weight = scalar(bias), scalar(weight)
        self.tail, self.vagueness = scalar(tail), scalar(vagueness)

    def forward(self, first: Tensor, second: Tensor) -> Tensor:
        distance, log_determinant = compare(first, second)
        gain = torch.addcmul(self.bias, self.weight, (distance / self.tail + 1.0).log(), value=-1.0)
        return torch.addcmul(gain, self.vagueness, log_determinant, value=-1.0)

"""Local motion patterns (Kratz and Nishino 2012): the 3D Gaussian of the space-time gradients in a cuboid of video.

A pattern is nine numbers (..., 9): the means of x, y, t, xx, xy, xt, yy, yt and tt, which name the gradient's parts.
In that form, merging patterns (equations 4, 5, 9 and 10) is a weighted mean, and the last six numbers are the
structure tensor (equation 13).
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.features.space_time import SpaceTimeGradients


def pattern_of(mean: Tensor, covariance: Tensor) -> Tensor:
    """Return the pattern with a `mean` (..., 3) and a `covariance` (..., 3, 3)."""
    xx, xy, xt, _, yy, yt, _, _, tt = (covariance + mean.unsqueeze(-1) * mean.unsqueeze(-2)).flatten(-2).unbind(-1)
    return torch.cat([mean, torch.stack([xx, xy, xt, yy, yt, tt], -1)], -1)


def gaussian_of(patterns: Tensor) -> tuple[Tensor, Tensor]:
    """Undo `pattern_of`: equations 1 and 2."""
    mean, (xx, xy, xt, yy, yt, tt) = patterns.narrow(-1, 0, 3), patterns.narrow(-1, 3, 6).unbind(-1)
    tensor = torch.stack([xx, xy, xt, xy, yy, yt, xt, yt, tt], -1).unflatten(-1, [3, 3])
    return mean, tensor - mean.unsqueeze(-1) * mean.unsqueeze(-2)


def divergence(first: Tensor, second: Tensor, noise: float = 0.02) -> Tensor:
    """Return the Kullback-Leibler divergence of patterns that broadcast, as the mean of its two directions.

    One direction alone would put every pattern close to a broad one. `noise` is added to each variance, so that flat
    cuboids are alike and not infinitely far apart.
    """
    return ((_natural(first, noise) - _natural(second, noise)) * (first - second)).sum(-1) / 2


def _natural(patterns: Tensor, noise: float) -> Tensor:
    """Return the factors of the nine moments in the Gaussian's log-density."""
    x, y, t, xx, xy, xt, yy, yt, tt = patterns.movedim(-1, 0).contiguous().unbind(0)
    xx, yy, tt = xx - x * x + noise, yy - y * y + noise, tt - t * t + noise
    xy, xt, yt = xy - x * y, xt - x * t, yt - y * t
    # The inverse by blocks, through the regression of t on x and y. Cofactors would cancel for fast motion.
    area = xx * yy - xy * xy
    a, b = (yy * xt - xy * yt) / area, (xx * yt - xy * xt) / area
    ptt = 1 / (tt - a * xt - b * yt).clamp_min(noise / 2)
    pxt, pyt = -a * ptt, -b * ptt
    pxx, pxy, pyy = yy / area - a * pxt, -xy / area - a * pyt, xx / area - b * pyt
    linear = [pxx * x + pxy * y + pxt * t, pxy * x + pyy * y + pyt * t, pxt * x + pyt * y + ptt * t]
    return torch.stack(linear + [pxx / -2, -pxy, -pxt, pyy / -2, -pyt, ptt / -2], -1)  # noqa: RUF005 - TorchScript


class MotionPatterns(nn.Module):
    """The pattern of each square of pixels between two frames. A cuboid's is the mean over its frames.

    Unlike the paper's, each gradient is divided by its spatial length. That leaves the flow as it is, but patterns
    then differ by motion and not by contrast, and one sharp edge does not outvote a dull coat.

    Args:
        side: Of the squares, in pixels.
        contrast: The slope, in shares of the grey range a pixel, under which a gradient fades to nothing.
    """

    def __init__(self, side: int = 10, contrast: float = 0.02) -> None:
        super().__init__()
        self.side, self.contrast = side, contrast
        self.gradients = SpaceTimeGradients()

    def forward(self, previous: Tensor, current: Tensor, frames: Tensor) -> Tensor:
        """Return (B, rows, columns, 9) for grey images (B, 1, H, W) in [0, 1] that are `frames` (B,) apart."""
        x, y, t = self.gradients(previous, current).unbind(1)
        scale = (x * x).addcmul_(y, y).add_(self.contrast**2).rsqrt_()
        x, y, t = x * scale, y * scale, t * scale / frames.view(-1, 1, 1)
        sums = [self._sum(part) for part in [x, y, t, x * x, x * y, x * t, y * y, y * t, t * t]]
        return torch.stack(sums, 3) / self._sum(torch.ones_like(x)).unsqueeze(3)

    def _sum(self, values: Tensor) -> Tensor:
        """Sum (B, H, W) over each square. Those at the right and lower edges may be cut short."""
        if values.size(1) % self.side + values.size(2) % self.side > 0:
            values = F.pad(values, [0, -values.size(2) % self.side, 0, -values.size(1) % self.side])
        return values.unflatten(1, [-1, self.side]).sum(2).unflatten(2, [-1, self.side]).sum(3)


class PatternFlow(nn.Module):
    """The optical flow that a pattern shows, and its covariance (equations 13 to 15).

    The flow (u, v, 1) is the structure tensor's eigenvector of the least eigenvalue. With A for the tensor's spatial
    block, b for its mixed column and e for that eigenvalue, (A - e I)(u, v) = -b. This is solved in turn with the
    Rayleigh quotient for e, starting from 0. No eigendecomposition is taken, so gradients stay finite where
    eigenvalues are 0 or repeat. e is kept well under A's own eigenvalues: where they meet, the eigenvector lies in the
    image plane and the flow would be infinite.

    Equation 15 is V diag(e / e1, e / e2) V^-1, for the other two eigenvectors projected into the plane. Those are not
    orthogonal, so it is not symmetric. With the transpose for the inverse it is, and to first order in e it equals
    r A^-1, where r is the mean square of the gradients along (u, v, 1). That is what this returns. It is positive
    definite, and equals equation 15 for a flow of 0.
    """

    def __init__(self) -> None:
        super().__init__()
        # These make a flat pattern's flow 0, give or take 10 pixels a frame.
        self.least_slope, self.least_residual = 1e-5, 1e-3

    def forward(self, patterns: Tensor) -> tuple[Tensor, Tensor]:
        """Return the flow (..., 2) in pixels a frame, and its covariance (..., 2, 2)."""
        xx, xy, xt, yy, yt, tt = patterns.narrow(-1, 3, 6).unbind(-1)
        xx, yy = xx + self.least_slope, yy + self.least_slope
        area = xx * yy - xy * xy
        limit = 0.1 * area / (xx + yy)  # the quotient is between half of A's lesser eigenvalue and all of it
        u, v, residual, least = xx, xx, xx, torch.zeros_like(xx)
        for _ in range(3):
            a, c = xx - least, yy - least
            u, v = (xy * yt - c * xt) / (a * c - xy * xy), (xy * xt - a * yt) / (a * c - xy * xy)
            residual = (tt + u * xt + v * yt + least * (u * u + v * v)).clamp_min(0)
            least = torch.minimum(residual / (1 + u * u + v * v), limit)
        spread = ((residual + self.least_residual) / area).unsqueeze(-1)
        return torch.stack([u, v], -1), (spread * torch.stack([yy, -xy, -xy, xx], -1)).unflatten(-1, [2, 2])

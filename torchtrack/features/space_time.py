"""Space-time gradients of video, which hold for motion of many pixels a frame."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn


def to_grey(images: Tensor) -> Tensor:
    """Return the luma (B, 1, H, W) of RGB `images`."""
    red, green, blue = images.split_with_sizes([1, 1, 1], 1)
    return (0.299 * red).add_(green, alpha=0.587).add_(blue, alpha=0.114)


def blur(images: Tensor) -> Tensor:
    """Smooth (B, C, H, W) by a 3x3 binomial kernel. On the CPU, shifted sums beat a convolution of few channels."""
    padded = F.pad(images, [1, 1, 1, 1], mode="replicate")
    height, width = images.size(2), images.size(3)
    rows = (padded.narrow(2, 0, height) + padded.narrow(2, 2, height)).add_(padded.narrow(2, 1, height), alpha=2)
    return (rows.narrow(3, 0, width) + rows.narrow(3, 2, width)).add_(rows.narrow(3, 1, width), alpha=2).mul_(1 / 16)


def halve(images: Tensor) -> Tensor:
    """Average blocks of 2x2 pixels, several times as fast as `avg_pool2d`. An odd side repeats its last pixel."""
    if images.size(2) % 2 + images.size(3) % 2 > 0:
        images = F.pad(images, [0, images.size(3) % 2, 0, images.size(2) % 2], mode="replicate")
    upper, lower = images.unflatten(2, [-1, 2]).unbind(3)
    left, right = (upper + lower).unflatten(3, [-1, 2]).unbind(4)
    return (left + right).mul_(0.25)


def slopes(images: Tensor) -> tuple[Tensor, Tensor]:
    """Return the central differences of (B, C, H, W) along x and y."""
    padded = F.pad(images * 0.5, [1, 1, 1, 1], mode="replicate")
    height, width = images.size(2), images.size(3)
    rows, columns = padded.narrow(2, 1, height), padded.narrow(3, 1, width)
    across = rows.narrow(3, 2, width) - rows.narrow(3, 0, width)
    return across, columns.narrow(2, 2, height) - columns.narrow(2, 0, height)


class SpaceTimeGradients(nn.Module):
    """The gradient along x, y and time at each pixel, such that its product with (u, v, 1) is 0 for the flow (u, v).

    A plain difference of frames has that property only for motion under a pixel. So the flow is first found roughly,
    coarse to fine (after Lucas and Kanade 1981). The difference is taken along it, and the part that it explains is
    added back. Where nothing moves, this is the plain difference.

    Args:
        levels: Halvings of the image in that search. It reaches about 2 ** levels pixels a frame.
    """

    def __init__(self, levels: int = 3) -> None:
        super().__init__()
        self.levels = levels
        self.damping = 2e-5  # a squared slope under which a region keeps the coarser level's flow

    def forward(self, previous: Tensor, current: Tensor) -> Tensor:
        """Return (B, 3, H, W) for two grey frames (B, 1, H, W) in [0, 1], in grey levels a pixel and a frame."""
        pyramid = [blur(torch.cat([previous, current], 1))]
        for _ in range(self.levels):
            pyramid.append(blur(halve(pyramid[-1])))
        flow = torch.zeros_like(halve(halve(pyramid[-1])))
        for level in range(self.levels, 0, -1):
            for _ in range(2 if level > 1 else 1):
                flow = self._refine(pyramid[level], flow)
            flow = 2 * flow
        return torch.cat(_along(pyramid[0], flow), 1)

    def _refine(self, pair: Tensor, flow: Tensor) -> Tensor:
        """Return the flow of each cell of 4x4 pixels, by least squares over it and its neighbours."""
        x, y, t = _along(pair, flow)
        products = blur(halve(halve(torch.cat([x * x, x * y, y * y, x * t, y * t], 1))))
        xx, xy, yy, xt, yt = products.unbind(1)
        u, v = F.interpolate(flow, products.shape[2:], mode="bilinear").unbind(1)
        # Nearly along an edge, a small error would pass for a long way.
        damping = self.damping + 0.02 * (xx + yy)
        xx, yy, xt, yt = xx + damping, yy + damping, xt - damping * u, yt - damping * v
        return torch.stack([xy * yt - yy * xt, xy * xt - xx * yt], 1) / (xx * yy - xy * xy).unsqueeze(1)


def _along(pair: Tensor, flow: Tensor) -> list[Tensor]:
    """Return the three gradients of a `pair` of frames (B, 2, H, W), given a rough `flow` (B, 2, h, w) in pixels."""
    height, width = pair.size(2), pair.size(3)
    previous, current = pair.split_with_sizes([1, 1], 1)
    u, v = F.interpolate(flow, [height, width], mode="bilinear").split_with_sizes([1, 1], 1)
    across = torch.arange(width, device=pair.device, dtype=pair.dtype) + (1 - width) / 2
    down = torch.arange(height, device=pair.device, dtype=pair.dtype).unsqueeze(1) + (1 - height) / 2
    origins = torch.cat(
        [torch.add(across * (2 / width), u, alpha=-2 / width), torch.add(down * (2 / height), v, alpha=-2 / height)], 1
    )
    moved = F.grid_sample(previous, origins.permute(0, 2, 3, 1), padding_mode="border", align_corners=False)
    x, y = slopes(moved.lerp(current, 0.5))
    return [x, y, (current - moved).addcmul_(x, u, value=-1).addcmul_(y, v, value=-1)]

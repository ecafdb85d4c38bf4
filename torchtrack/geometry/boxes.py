"""Boxes as tensors. All are xyxy: left, top, right, bottom, with y pointing down.

Users' boxes are rows (..., N, 4). Inside a step they are planes (..., 4, N): arithmetic on all pairs then runs along
contiguous memory, which is several times as fast.
"""

import torch
from torch import Tensor, nn


def to_planes(rows: Tensor) -> Tensor:
    """Turn rows (..., N, C) into planes (..., C, N)."""
    return rows.transpose(-1, -2).contiguous()


def split_planes(planes: Tensor) -> list[Tensor]:
    """Split (..., C, N) into C times (..., 1, N). TorchScript's autodiff fails on a `chunk` with unused parts."""
    return list(planes.split_with_sizes([1] * planes.size(-2), -2))


def box_areas(planes: Tensor) -> Tensor:
    """Return the areas (..., 1, N) of boxes (..., 4, N)."""
    left, top, right, bottom = split_planes(planes)
    return (right - left) * (bottom - top)


def shared_areas(first: Tensor, second: Tensor) -> Tensor:
    """Return the area (..., N, M) that each of `first` (..., 4, N) shares with each of `second` (..., 4, M)."""
    start, end = first.unsqueeze(-1).chunk(2, -3)
    other_start, other_end = second.unsqueeze(-2).chunk(2, -3)
    width, height = torch.minimum(end, other_end).sub_(torch.maximum(start, other_start)).relu_().unbind(-3)
    return width * height


def mutual_iou(planes: Tensor) -> Tensor:
    """Return intersection over union (..., N, N) among boxes (..., 4, N)."""
    shared, areas = shared_areas(planes, planes), box_areas(planes)
    return shared / (areas.transpose(-1, -2) + areas - shared).clamp_min(1e-12)


def pairwise_iou(first: Tensor, second: Tensor) -> Tensor:
    """Return intersection over union (..., N, M) of rows (..., N, 4) and (..., M, 4).

    It is 0 for two empty boxes, where torchvision's is NaN.

    >>> pairwise_iou(torch.tensor([[0.0, 0, 2, 2]]), torch.tensor([[1.0, 0, 3, 2], [5, 5, 5, 5]]))
    tensor([[0.3333, 0.0000]])
    """
    first, second = to_planes(first), to_planes(second)
    shared = shared_areas(first, second)
    return shared / (box_areas(first).transpose(-1, -2) + box_areas(second) - shared).clamp_min(1e-12)


def encode_boxes(planes: Tensor) -> Tensor:
    """Return codes (..., 4, N): centre x, centre y, log width and log height. Any four numbers are a valid code."""
    start, end = planes.chunk(2, -2)
    return torch.cat([start.lerp(end, 0.5), (end - start).clamp_min(1e-3).log()], -2)


def decode_boxes(codes: Tensor) -> Tensor:
    """Undo `encode_boxes`."""
    centre, log_size = codes.chunk(2, -2)
    size = log_size.exp()
    start = torch.sub(centre, size, alpha=0.5)
    return torch.cat([start, start + size], -2)


class BoxOverlap(nn.Module):
    """`pairwise_iou` as a module."""

    def forward(self, first: Tensor, second: Tensor) -> Tensor:
        return pairwise_iou(first, second)


class Occlusion(nn.Module):
    """How much of each person is hidden by others. On a floor, whoever has their feet lower in the image is nearer.

    Args:
        tolerance: Feet that are higher by less than this share of a person's height may still be in front.
        softness: Over what share of the height that decision blurs in training mode.
    """

    def __init__(self, tolerance: float = 0.12, softness: float = 0.03) -> None:
        super().__init__()
        self.tolerance = tolerance
        self.softness = softness
        self.eval()

    def forward(self, boxes: Tensor, occluders: Tensor, opacity: Tensor) -> Tensor:
        """Return the hidden share (B, 1, K) of `boxes` (B, 4, K).

        `occluders` (B, 4, D) count by their `opacity` (B, 1, D) in [0, 1], and are taken not to overlap each other.
        """
        return self._cover(boxes, occluders, opacity, shared_areas(occluders, boxes))

    @torch.jit.export
    def among(self, boxes: Tensor, opacity: Tensor) -> Tensor:
        """Return the share of each of `boxes` that the others hide."""
        shared = shared_areas(boxes, boxes)
        return self._cover(boxes, boxes, opacity, shared.triu(1) + shared.tril(-1))

    def _cover(self, boxes: Tensor, occluders: Tensor, opacity: Tensor, shared: Tensor) -> Tensor:
        left, top, right, feet = split_planes(boxes)
        height = feet - top
        their_feet, own_feet = occluders.select(1, 3).unsqueeze(2), feet.lerp(top, self.tolerance)
        if self.training:
            shared = shared * torch.sigmoid((their_feet - own_feet) / (self.softness * height + 1e-6))
        else:
            shared = shared.masked_fill(their_feet < own_feet, 0.0)
        return (torch.bmm(opacity, shared) / (height * (right - left)).clamp_min(1e-12)).clamp_max(1.0)

"""Boxes as tensors. All are xyxy: left, top, right, bottom, with y pointing down."""

import torch
from torch import Tensor, nn


def box_areas(boxes: Tensor) -> Tensor:
    """Return the areas (...) of `boxes` (..., 4)."""
    left, top, right, bottom = boxes.unbind(-1)
    return (right - left) * (bottom - top)


def pairwise_intersection(first: Tensor, second: Tensor) -> Tensor:
    """Return the area (..., N, M) that each of `first` (..., N, 4) shares with each of `second` (..., M, 4)."""
    left, top, right, bottom = first.unsqueeze(-2).unbind(-1)
    other_left, other_top, other_right, other_bottom = second.unsqueeze(-3).unbind(-1)
    width = torch.minimum(right, other_right) - torch.maximum(left, other_left)
    height = torch.minimum(bottom, other_bottom) - torch.maximum(top, other_top)
    return width.relu() * height.relu()


def pairwise_iou(first: Tensor, second: Tensor) -> Tensor:
    """Return intersection over union (..., N, M). It is 0 for two empty boxes, where torchvision's is NaN.

    >>> pairwise_iou(torch.tensor([[0.0, 0, 2, 2]]), torch.tensor([[1.0, 0, 3, 2], [5, 5, 5, 5]]))
    tensor([[0.3333, 0.0000]])
    """
    shared = pairwise_intersection(first, second)
    union = box_areas(first).unsqueeze(-1) + box_areas(second).unsqueeze(-2) - shared
    return shared / union.clamp_min(1e-12)


def encode_boxes(boxes: Tensor) -> Tensor:
    """Return centre x, centre y, log width and log height (..., 4). Any such four numbers are a valid box."""
    start, end = boxes.chunk(2, -1)
    return torch.cat([start.lerp(end, 0.5), (end - start).clamp_min(1e-3).log()], -1)


def decode_boxes(codes: Tensor) -> Tensor:
    """Undo `encode_boxes`."""
    centre, log_size = codes.chunk(2, -1)
    size = log_size.exp()
    start = torch.sub(centre, size, alpha=0.5)
    return torch.cat([start, start + size], -1)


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

    def __init__(self, tolerance: float = 0.08, softness: float = 0.03) -> None:
        super().__init__()
        self.tolerance = tolerance
        self.softness = softness
        self.eval()

    def forward(self, boxes: Tensor, occluders: Tensor, opacity: Tensor) -> Tensor:
        """Return the hidden share (B, K) of `boxes` (B, K, 4).

        `occluders` (B, D, 4) count by their `opacity` (B, D) in [0, 1], and are taken not to overlap each other.
        """
        _, top, _, feet = boxes.unsqueeze(2).unbind(3)
        lead = occluders.select(2, 3).unsqueeze(1) - feet.lerp(top, self.tolerance)
        in_front = torch.sigmoid(lead / (self.softness * (feet - top) + 1e-6)) if self.training else lead > 0
        covered = torch.bmm(pairwise_intersection(boxes, occluders) * in_front, opacity.unsqueeze(2)).squeeze(2)
        return (covered / box_areas(boxes).clamp_min(1e-12)).clamp_max(1.0)

"""Each person's marginal, drawn into each view: what the hybrid joint-separable filter passes between people."""

import torch
from torch import Tensor

from torchtrack.geometry.camera import Camera
from torchtrack.geometry.standing import person_boxes


def draw_silhouettes(cameras: Camera, people: Tensor, spread: Tensor, rows: int, columns: int) -> tuple[Tensor, Tensor]:
    """Return the chance (B, C, K, rows, columns) that each person covers each pixel, and their feet's row (B, C, K).

    `people` (B, K, 3) are the marginals' mean x, y and height, and `spread` (B, K) their standard deviation in metres,
    by which the outlines blur.
    """
    boxes, in_front = person_boxes(cameras, people.unsqueeze(1))
    left, top, right, bottom = (boxes / cameras.size.repeat(1, 1, 2).unsqueeze(2)).unsqueeze(4).unbind(3)
    x = (torch.arange(columns, device=boxes.device, dtype=boxes.dtype) + 0.5) / columns
    y = (torch.arange(rows, device=boxes.device, dtype=boxes.dtype) + 0.5) / rows
    inset = 0.08 * (right - left)  # a box has room for swinging arms
    blur = (right - left) * (0.06 + spread[:, None, :, None]) + 1e-4
    across = torch.sigmoid((x - left - inset) / blur) - torch.sigmoid((x - right + inset) / blur)
    down = torch.sigmoid(torch.minimum(y - top, bottom - y) / (0.02 * (bottom - top) + 1e-4))
    return (down * in_front.unsqueeze(3)).unsqueeze(4) * across.unsqueeze(3), bottom.squeeze(3)


def cover_by_others(silhouettes: Tensor, feet: Tensor, presence: Tensor) -> Tensor:
    """Return for each person the chance (B, C, K, 2, h, w) that someone in front covers a pixel, and that anyone does.

    The others count by their `presence` (B, K). Their chances add up, which is exact until they overlap.
    """
    others = (1 - torch.eye(feet.size(2), device=feet.device, dtype=feet.dtype)) * presence[:, None, None]
    nearer = torch.sigmoid(200 * (feet.unsqueeze(2) - feet.unsqueeze(3)))
    weights = torch.stack([others * nearer, others.expand_as(nearer)], 3).flatten(2, 3)
    cover = (weights @ silhouettes.flatten(3)).clamp_max(1.0)
    return cover.view(feet.size(0), feet.size(1), feet.size(2), 2, silhouettes.size(3), silhouettes.size(4))

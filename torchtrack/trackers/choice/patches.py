"""Read boxes of any size at a fixed resolution, without aliasing: means over cells, from an integral image."""

import torch
import torch.nn.functional as F
from torch import Tensor


def integrate(images: Tensor) -> Tensor:
    """Return the integral images (..., F, h + 1, w + 1) of `images` (..., F, h, w), whose area counts as 1."""
    return F.pad(images, [1, 0, 1, 0]).cumsum(-1).cumsum(-2) / (images.size(-1) * images.size(-2))


def cell_means(integrals: Tensor, boxes: Tensor, across: Tensor, down: Tensor) -> Tensor:
    """Return the means (B, C, F, N, rows, columns) over the cells of each box. Beyond the image is zero.

    Args:
        integrals: (B, C, F, h + 1, w + 1), from `integrate`.
        boxes: (B, C, N, 4) xyxy, in shares of the image.
        across: (columns + 1,) the cells' edges, in shares of the box.
        down: (rows + 1,) the same.
    """
    left, top, right, bottom = boxes.flatten(0, 1).unsqueeze(3).unbind(2)
    width, height = (right - left).clamp_min(1e-3), (bottom - top).clamp_min(1e-3)
    x, y = 2 * (left + width * across) - 1, 2 * (top + height * down) - 1
    grid = torch.stack(torch.broadcast_tensors(x.unsqueeze(2), y.unsqueeze(3)), 4)
    corners = F.grid_sample(integrals.flatten(0, 1), grid.flatten(1, 2), padding_mode="border", align_corners=True)
    sums = corners.unflatten(2, [boxes.size(2), down.size(0)]).diff(dim=3).diff(dim=4)
    areas = (width * height).unsqueeze(3) * down.diff().outer(across.diff())
    return (sums / areas.unsqueeze(1)).unflatten(0, [boxes.size(0), boxes.size(1)])


def integrate_foreground(images: Tensor, background: Tensor, moving: Tensor) -> Tensor:
    """Return the integrals (B, 5, h + 1, w + 1) of the `moving` mask, of its three colours, and of its presence.

    Presence lies along the mask's outline. It is negative where the `background` has a much sharper edge there than
    the image: someone has left, whom it had taken in.
    """
    grey = torch.cat([moving, images.mean(1, True), background.mean(1, True)], 1)
    outline, now, before = (grey[:, :, :-1].diff(dim=3).abs() + grey[..., :-1].diff(dim=2).abs()).chunk(3, 1)
    presence = F.pad(outline * (now - 0.5 * before), [0, 1, 0, 1])
    return integrate(torch.cat([moving, moving * (3 * images - 1.2), presence], 1))

"""Read images at fractional positions, without first converting a whole frame to floats."""

import torch
from torch import Tensor


def sample_points(images: Tensor, x: Tensor, y: Tensor) -> Tensor:
    """Interpolate `images` (B, C, H, W) bilinearly at pixel coordinates `x` and `y`, each (B, N).

    The top left pixel covers [0, 1) x [0, 1), and the border extends outwards. Unlike `grid_sample` this reads
    uint8, which it scales to [0, 1].

    Returns:
        (B, N, C), in the dtype of the coordinates.
    """
    batch, _, height, width = images.shape
    x, y = (x - 0.5).clamp(0, width - 1), (y - 0.5).clamp(0, height - 1)
    left, top = x.detach().long(), y.detach().long()
    right, bottom = (left + 1).clamp_max(width - 1), (top + 1).clamp_max(height - 1)
    rows, columns = torch.stack([top, top, bottom, bottom], 1), torch.stack([left, right, left, right], 1)
    pixels = images.flatten(2).transpose(1, 2)
    index = (rows * width + columns).flatten(1).unsqueeze(-1).expand(batch, -1, pixels.size(2))
    corners = pixels.gather(1, index).to(x.dtype).unflatten(1, [4, x.size(1)])
    across, down = (x - left).unsqueeze(-1), (y - top).unsqueeze(-1)
    values = corners[:, 0].lerp(corners[:, 1], across).lerp(corners[:, 2].lerp(corners[:, 3], across), down)
    return values if images.is_floating_point() else values / 255


def sample_boxes(images: Tensor, boxes: Tensor, rows: int, columns: int) -> Tensor:
    """Sample a regular grid inside each xyxy box (B, D, 4) of `images` (B, C, H, W): (B, D, rows, columns, C)."""
    left, top, right, bottom = boxes[..., None, None].unbind(2)
    across = (torch.arange(columns, device=boxes.device, dtype=boxes.dtype) + 0.5) / columns
    down = (torch.arange(rows, device=boxes.device, dtype=boxes.dtype).unsqueeze(1) + 0.5) / rows
    x, y = torch.broadcast_tensors(left + (right - left) * across, top + (bottom - top) * down)
    return sample_points(images, x.flatten(1), y.flatten(1)).unflatten(1, [boxes.size(1), rows, columns])

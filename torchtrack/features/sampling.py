"""Read images at fractional positions, without first converting a whole frame to floats."""

import torch
import torch.nn.functional as F
from torch import Tensor


def cell_centres(count: int, like: Tensor) -> Tensor:
    """Return the centres of `count` cells between -1 and 1."""
    return (2 * torch.arange(count, device=like.device, dtype=like.dtype) + 1) / count - 1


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


def resize(images: Tensor, rows: int, columns: int) -> Tensor:
    """Scale `images` (B, C, H, W), uint8 or floats in [0, 1], to floats in [0, 1]."""
    # On the CPU, bytes are scaled several times as fast as floats. CUDA scales floats alone.
    scaled = F.interpolate(
        images if images.is_cpu else images.float(), (rows, columns), mode="bilinear", antialias=True
    )
    return scaled.contiguous() if images.is_floating_point() else scaled.contiguous() / 255

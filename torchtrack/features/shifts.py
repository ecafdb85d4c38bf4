"""Compare a patch with its surroundings at every small shift, for all boxes at once."""

import torch
from torch import Tensor


def widen_by_cells(boxes: Tensor, rows: int, columns: int, margin: int) -> Tensor:
    """Add `margin` cells on each side of xyxy `boxes` (..., 4), which hold `rows` by `columns` cells."""
    extra = margin * cell_sizes(boxes, rows, columns)
    return boxes + torch.cat([-extra, extra], -1)


def cell_sizes(boxes: Tensor, rows: int, columns: int) -> Tensor:
    left, top, right, bottom = boxes.unbind(-1)
    return torch.stack([(right - left) / columns, (bottom - top) / rows], -1)


def correlate(surroundings: Tensor, patches: Tensor) -> Tensor:
    """Return the dot product (B, N, S, S) of `patches` (B, N, R, C) with each such part of their `surroundings`."""
    rows, columns = patches.size(2), patches.size(3)
    # Rows with rows in one product, and then sums along its diagonals: far quicker than a grouped convolution.
    strips = surroundings.unfold(3, columns, 1).transpose(2, 3)
    products = strips @ patches.transpose(2, 3).unsqueeze(2)
    return products.unfold(3, rows, 1).diagonal(0, 4, 5).sum(4).transpose(2, 3)


def squared_shifts(reach: int, like: Tensor) -> Tensor:
    """Return the squared length (S, S) of each shift of up to `reach` cells."""
    squares = torch.arange(-reach, reach + 1, dtype=like.dtype, device=like.device).square()
    return squares + squares.unsqueeze(1)


def shift_at(table: Tensor, peak: Tensor) -> Tensor:
    """Return x and y (B, N, 2) from the middle of `table` (B, N, S, S) to the flat index `peak` (B, N, 1).

    A parabola through the neighbours on each axis gives the fraction of a cell, and with it a gradient.
    """
    side, values = table.size(3), table.flatten(2)
    place = torch.cat([peak % side, torch.div(peak, side, rounding_mode="floor")], 2)
    inner = (place > 0) & (place < side - 1)
    stride = torch.cat([torch.ones_like(peak), torch.full_like(peak, side)], 2) * inner
    before, at, after = values.gather(2, peak - stride), values.gather(2, peak), values.gather(2, peak + stride)
    fraction = (after - before) / (2 * (2 * at - before - after)).clamp_min(1e-6)
    return place - side // 2 + fraction.clamp(-0.5, 0.5)

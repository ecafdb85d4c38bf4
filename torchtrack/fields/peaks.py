"""The modes of a map."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn


def local_maxima(maps: Tensor, count: int, radius: int) -> tuple[Tensor, Tensor]:
    """Return the heights and flat indices (B, count) of the highest cells that none within `radius` exceeds."""
    window = 2 * radius + 1
    highest = F.max_pool2d(maps.unsqueeze(1), [1, window], [1, 1], [0, radius])
    highest = F.max_pool2d(highest, [window, 1], [1, 1], [radius, 0]).squeeze(1)
    heights, index = (maps * (maps >= highest)).flatten(1).topk(min(count, maps.size(1) * maps.size(2)))
    return heights, index


class Peaks(nn.Module):
    """Find the highest local maxima of a map, each refined between the cells by a parabola through its neighbours.

    Args:
        count: How many to return.
        radius: A peak is the highest within this many cells.
    """

    def __init__(self, count: int = 8, radius: int = 3) -> None:
        super().__init__()
        self.count = count
        self.radius = radius

    def forward(self, maps: Tensor, area: Tensor) -> tuple[Tensor, Tensor]:
        """Return places (B, count, 2) and heights (B, count), highest first and 0 where there are no more.

        `maps` (B, rows, columns) are not negative, and cover the `area` (B, 4): x0, y0, x1, y1.
        """
        rows, columns = maps.size(1), maps.size(2)
        heights, index = local_maxima(maps, self.count, self.radius)
        column, row = index % columns, torch.div(index, columns, rounding_mode="floor")
        padded = F.pad(maps.unsqueeze(1), [1, 1, 1, 1], mode="replicate").flatten(1)
        middle = (row + 1) * (columns + 2) + column + 1
        x = (column + 0.5 + _vertex(padded, middle, 1)) / columns
        y = (row + 0.5 + _vertex(padded, middle, columns + 2)) / rows
        return area[:, None, :2] + torch.stack([x, y], 2) * (area[:, None, 2:] - area[:, None, :2]), heights


def _vertex(values: Tensor, index: Tensor, stride: int) -> Tensor:
    before, middle, after = values.gather(1, index - stride), values.gather(1, index), values.gather(1, index + stride)
    return (0.5 * (after - before) / (2 * middle - before - after).clamp_min(1e-6)).clamp(-0.5, 0.5)

"""Follow boxes from one field to the next (Negri and Garayalde 2017, section 2.4)."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.features.sampling import cell_centres
from torchtrack.features.shifts import cell_sizes, correlate, shift_at, squared_shifts, widen_by_cells


class FieldSearch(nn.Module):
    """Climb to the nearest maximum of the Bhattacharyya coefficient (equation 5), from coarse to fine.

    Each level works out the coefficient of every shift within its reach, for all boxes at once, and algorithm 1 then
    climbs on that table. Three things depart from the paper. Cells are shares of a box and not pixels, so that all
    boxes have as many. The box's middle counts most, as in mean shift, which keeps a neighbour from pulling on it. And
    the result is a fraction of a cell, which gives it a gradient.

    Args:
        levels: Of the pyramid. On the finest a box has 32 by 12 cells, and on each further one half as many a side.
        iterations: The most steps of a climb, the paper's MAXIT.
        reach: The cells by which a box can move on each level.
    """

    def __init__(self, levels: int = 3, iterations: int = 20, reach: int = 3) -> None:
        super().__init__()
        self.levels = levels
        self.iterations = iterations
        self.reach = reach

    def forward(self, previous: Tensor, current: Tensor, boxes: Tensor, guesses: Tensor) -> tuple[Tensor, Tensor]:
        """Return the shifts (B, K, 2) and their coefficients (B, K), which are 0 where either field is empty.

        Args:
            previous: The field Q, (B, H, W), nowhere negative.
            current: The field P.
            boxes: (B, K, 4) xyxy in Q, in the fields' pixels.
            guesses: (B, K, 2), the shifts to start from.
        """
        pyramid = [torch.stack([previous, current], 1)]
        for _ in range(self.levels - 1):
            pyramid.append(F.avg_pool2d(pyramid[-1], 2, ceil_mode=True))
        shifts, coefficients = guesses, guesses[..., 0]
        for level in range(self.levels - 1, -1, -1):
            factor = 1 << level
            rows, columns = max(32 // factor, 2), max(12 // factor, 2)
            table = self._coefficients(pyramid[level], boxes / factor, shifts / factor, rows, columns)
            # The slope towards the guess settles a table that is flat.
            tilted = table - 1e-3 * squared_shifts(self.reach, table)
            peak = self._climb(tilted)
            shifts = shifts + shift_at(tilted, peak) * cell_sizes(boxes, rows, columns)
            coefficients = table.flatten(2).gather(2, peak).squeeze(2)
        return shifts, coefficients

    def _coefficients(self, fields: Tensor, boxes: Tensor, shifts: Tensor, rows: int, columns: int) -> Tensor:
        area = widen_by_cells(boxes + shifts.repeat(1, 1, 2), rows, columns, self.reach)
        before = _sample(fields[:, :1], boxes, rows, columns)
        now = _sample(fields[:, 1:], area, rows + 2 * self.reach, columns + 2 * self.reach)
        down, across = _kernel(rows, now), _kernel(columns, now)
        weights = down.unsqueeze(1) * across
        masses = (now.unfold(3, columns, 1) @ across).unfold(2, rows, 1) @ down
        shared = correlate(_root(now), weights * _root(before))
        return shared * ((masses + 1e-5) * ((weights * before).sum([2, 3], True) + 1e-5)).rsqrt()

    def _climb(self, table: Tensor) -> Tensor:
        """Return the flat index (B, K, 1) at which steps from the middle to the best of eight neighbours end."""
        tables = table.detach().flatten(0, 1).unsqueeze(1)
        uphill = F.max_pool2d_with_indices(tables, [3, 3], [1, 1], [1, 1])[1].view_as(table).flatten(2)
        place = torch.full_like(uphill[..., :1], uphill.size(2) // 2)
        for _ in range(min(self.iterations, 3 * self.reach)):  # a longer path would have to spiral
            place = uphill.gather(2, place)
        return place


def _sample(field: Tensor, boxes: Tensor, rows: int, columns: int) -> Tensor:
    """Return a grid (B, K, rows, columns) in each box. Beyond its border the `field` (B, 1, H, W) is 0."""
    left, top, right, bottom = boxes[..., None, None].unbind(2)
    x = (left + right + (right - left) * cell_centres(columns, boxes)) / field.size(3) - 1
    y = (top + bottom + (bottom - top) * cell_centres(rows, boxes).unsqueeze(1)) / field.size(2) - 1
    grid = torch.stack(torch.broadcast_tensors(x, y), 4).flatten(1, 2)
    return F.grid_sample(field, grid, align_corners=False).view(boxes.size(0), boxes.size(1), rows, columns)


def _kernel(cells: int, like: Tensor) -> Tensor:
    """Epanechnikov's, with a sum of about 1."""
    return (1 - cell_centres(cells, like).square()) * (1.5 / cells)


def _root(values: Tensor) -> Tensor:
    return (values + 1e-8).sqrt() - 1e-4  # with a finite slope at 0

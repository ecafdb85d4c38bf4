"""Where the pixels inside a box went."""

import torch
from torch import Tensor, nn

from torchtrack.features.sampling import sample_boxes
from torchtrack.features.shifts import cell_sizes, shift_at, squared_shifts, widen_by_cells


class BoxFlow(nn.Module):
    """Move boxes from one frame to the next by block matching, first coarsely and then finely.

    Cells are shares of a box, so near and far people cost the same, at any resolution. The trunk counts most: the
    box's sides show background, and legs swing.

    Args:
        reach: Cells by which a box can move on each level. The coarse cell is a sixteenth of its height.
    """

    def __init__(self, reach: int = 3) -> None:
        super().__init__()
        self.reach = reach

    def forward(self, previous: Tensor, current: Tensor, boxes: Tensor, expected: Tensor) -> Tensor:
        """Return the shifts (B, D, 2) in pixels.

        Args:
            previous: RGB images (B, 3, H, W), uint8 or floats in [0, 1].
            current: The next ones.
            boxes: (B, D, 4) xyxy in the `previous` images.
            expected: (B, D, 2), the shifts around which to search.
        """
        shifts = expected + self._match(previous, current, boxes, expected, 16, 8, self.reach)
        return shifts + self._match(previous, current, boxes, shifts, 32, 16, 1)

    def _match(
        self, previous: Tensor, current: Tensor, boxes: Tensor, shifts: Tensor, rows: int, columns: int, reach: int
    ) -> Tensor:
        patches = sample_boxes(previous, boxes, rows, columns)
        area = widen_by_cells(boxes + shifts.repeat(1, 1, 2), rows, columns, reach)
        surroundings = sample_boxes(current, area, rows + 2 * reach, columns + 2 * reach)
        across = torch.linspace(-2.2, 2.2, columns, dtype=boxes.dtype, device=boxes.device)
        down = torch.linspace(-1.4, 2.2, rows, dtype=boxes.dtype, device=boxes.device).unsqueeze(1)
        weights = (-0.5 * (across * across + down * down)).flatten().softmax(0).view(rows, columns)
        shifted = surroundings.unfold(2, rows, 1).unfold(3, columns, 1)
        misfit = (shifted - patches.permute(0, 1, 4, 2, 3)[:, :, None, None]).square().sum(4)
        # The root keeps a passer-by from outvoting the person, and the last term settles a box without texture.
        cost = ((misfit + 1e-3).sqrt() * weights).sum([4, 5])
        table = -cost * (1 + 0.004 * squared_shifts(reach, cost))
        return shift_at(table, table.flatten(2).argmax(2, True)) * cell_sizes(boxes, rows, columns)

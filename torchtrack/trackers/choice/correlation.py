"""Follow many templates at once (section 6.2)."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.fields import Peaks
from torchtrack.tensors import add_constants, is_exporting, scalar
from torchtrack.trackers.choice.patches import cell_means


class TemplateCorrelation(nn.Module):
    """Find each template near its box, at the maximum of their normalised correlation, and update it by equation 6.

    Every box is read at the same resolution, so all searches are one grouped convolution. The paper's weight for the
    old template is here exp(-dt / memory), so that it does not depend on the frame rate.

    Args:
        rows: Of a template.
        columns: The same.
        reach: How many of a template's cells to search in each direction.
    """

    across: Tensor
    down: Tensor
    wide_across: Tensor
    wide_down: Tensor
    shifts: Tensor
    distances: Tensor

    def __init__(self, rows: int = 14, columns: int = 5, reach: int = 4) -> None:
        super().__init__()
        self.rows, self.columns = rows, columns
        span, far = range(-reach, reach + 1), reach + 0.5
        add_constants(
            self,
            across=[index / columns for index in range(columns + 1)],
            down=[index / rows for index in range(rows + 1)],
            wide_across=[index / columns for index in range(-reach, columns + reach + 1)],
            wide_down=[index / rows for index in range(-reach, rows + reach + 1)],
            shifts=[[-far / columns, -far / rows, far / columns, far / rows]],
            distances=[[(x * x + y * y) / reach**2 for x in span] for y in span],
        )
        self.peaks = Peaks(count=1, radius=0)
        self.reluctance = scalar(0.05)  # the correlation that a move to the end of the search must gain
        self.memory = scalar(0.5)  # seconds

    @torch.jit.export
    def read(self, integrals: Tensor, boxes: Tensor) -> Tensor:
        """Return the templates (B, C, N, F, rows, columns) in `boxes`. See `cell_means` for the arguments."""
        return cell_means(integrals, boxes, self.across, self.down).transpose(2, 3)

    def forward(self, integrals: Tensor, boxes: Tensor, templates: Tensor) -> Tensor:
        """Return how far (B, C, N, 2) each template lies from its box, in shares of the image."""
        if boxes.size(2) == 0:  # a convolution needs a group
            return boxes[..., :2]
        regions = cell_means(integrals, boxes, self.wide_across, self.wide_down).transpose(2, 3).flatten(0, 2)
        templates = templates.flatten(0, 2)
        products = _slide(regions, templates)
        energy = F.avg_pool2d(regions.square().sum(1), [self.rows, 1], [1, 1])
        energy = F.avg_pool2d(energy, [1, self.columns], [1, 1]) * (self.rows * self.columns)
        correlation = products * (energy * templates.square().sum([1, 2, 3]).view(-1, 1, 1) + 1.0).rsqrt()
        shifts, _ = self.peaks(2 + correlation - self.reluctance * self.distances, self.shifts)
        return shifts.view_as(boxes[..., :2]) * (boxes[..., 2:] - boxes[..., :2])

    @torch.jit.export
    def update(self, templates: Tensor, seen: Tensor, dt: Tensor) -> Tensor:
        """Blend in what was `seen` after `dt` (B, C) seconds."""
        return seen.lerp(templates, torch.exp(-dt / self.memory)[:, :, None, None, None, None])


def _slide(regions: Tensor, templates: Tensor) -> Tensor:
    """Return the products (N, y, x) of `templates` (N, F, h, w) with each place in their own `regions`."""
    if is_exporting():  # a graph's number of groups is fixed
        windows = regions.unfold(2, templates.size(2), 1).unfold(3, templates.size(3), 1)
        return (windows * templates[:, :, None, None]).sum([1, 4, 5])
    return F.conv2d(regions.flatten(0, 1).unsqueeze(0), templates, groups=templates.size(0)).squeeze(0)

"""Detection fields: each box is a Gaussian at its centre, whose width follows the box's (Negri, equations 3 and 4).

The text gives the covariance as "0.12" times the squared sides, and has lost its superscripts: it is read as 0.1².
"""

import math

import torch
from torch import Tensor, nn

from torchtrack.fields.peaks import local_maxima


def gaussian_profiles(
    boxes: Tensor, rows: int, columns: int, spread: float, blur: float = 0.5
) -> tuple[Tensor, Tensor, Tensor]:
    """Return the two factors of each box's Gaussian, (B, D, rows) and (B, D, columns), with peaks of 1.

    `boxes` (B, D, 4) are in cells. A `blur` of half a cell is added, so that no box can slip between the cells.
    The third result is each Gaussian's volume (B, D).
    """
    centre = ((boxes[..., :2] + boxes[..., 2:]) / 2).unsqueeze(3)
    variance = ((spread * (boxes[..., 2:] - boxes[..., :2])).square() + blur * blur).unsqueeze(3)
    cells = torch.arange(max(rows, columns), dtype=boxes.dtype, device=boxes.device) + 0.5
    # The limit keeps products clear of subnormal numbers, which are slow.
    profiles = ((cells - centre).square() / (-2 * variance)).clamp_min(-40.0).exp()
    volume = 2 * math.pi * (variance[:, :, 0, 0] * variance[:, :, 1, 0]).sqrt()
    return profiles[:, :, 1, :rows], profiles[:, :, 0, :columns], volume


class BoxesToField(nn.Module):
    """Sum a Gaussian for each box. They are separable, so the whole field is one matrix product.

    Unlike the paper's, they are not cut off at the box, which would break the gradient in its size.

    Args:
        stride: Pixels in a cell of the field.
        spread: A Gaussian's standard deviation, as a share of its box's side.
        density: Let a box's score be its Gaussian's volume, as in equation 4. Otherwise the score is its height.

    >>> field = BoxesToField()(torch.tensor([[[22.0, 10, 62, 106]]]), torch.tensor([[0.8]]), 120, 160)
    >>> boxes, scores = FieldToBoxes(count=1)(field)
    >>> field.shape, boxes.round(), scores.round(decimals=3)
    (torch.Size([1, 30, 40]), tensor([[[ 22.,  10.,  62., 106.]]]), tensor([[0.8000]]))
    """

    def __init__(self, stride: int = 4, spread: float = 0.1, density: bool = False) -> None:
        super().__init__()
        self.stride = stride
        self.spread = spread
        self.density = density

    def forward(self, boxes: Tensor, scores: Tensor, height: int, width: int) -> Tensor:
        """Return the field (B, rows, columns) of xyxy `boxes` (B, D, 4) with `scores` (B, D), over an image."""
        rows, columns = (height + self.stride - 1) // self.stride, (width + self.stride - 1) // self.stride
        down, across, volume = gaussian_profiles(boxes / self.stride, rows, columns, self.spread)
        heights = scores / volume if self.density else scores
        return torch.bmm(down.transpose(1, 2), across * heights.unsqueeze(2))


class FieldToBoxes(nn.Module):
    """Undo `BoxesToField`, with the same arguments. The derivation is ours.

    A Gaussian's logarithm is a parabola, so three cells on each axis give a peak's centre, width and height. That is
    exact for a box whose centre is in the image and which stands alone.

    Args:
        count: How many boxes to return.
    """

    def __init__(self, stride: int = 4, spread: float = 0.1, density: bool = False, count: int = 100) -> None:
        super().__init__()
        self.stride = stride
        self.spread = spread
        self.density = density
        self.count = count

    def forward(self, field: Tensor) -> tuple[Tensor, Tensor]:
        """Return boxes (B, count, 4) and scores (B, count), highest peak first; a score of 0 is padding."""
        rows, columns = field.size(1), field.size(2)
        # Of two equal neighbours, as beside a centre on the border between cells, the tilt makes one the peak.
        ones = torch.ones_like(field[:1])
        heights, index = local_maxima(field * (1 + 1e-6 * (ones.cumsum(1) + 2 * ones.cumsum(2))), self.count, 1)
        logs = field.clamp_min(1e-30).log().flatten(1)
        column, row = index % columns, torch.div(index, columns, rounding_mode="floor")
        x, x_variance, x_rise = _parabola(logs, index, column, columns, 1)
        y, y_variance, y_rise = _parabola(logs, index, row, rows, columns)
        centre, variance = torch.stack([x, y], 2), torch.stack([x_variance, y_variance], 2)
        half = (variance - 0.25).clamp_min(1e-6).sqrt() / (2 * self.spread)
        scores = (logs.gather(1, index) + x_rise + y_rise).exp()
        if self.density:
            scores = scores * 2 * math.pi * (x_variance * y_variance).sqrt()
        found = heights > 1e-12
        return torch.cat([centre - half, centre + half], 2) * (self.stride * found.unsqueeze(2)), scores * found


def _parabola(logs: Tensor, index: Tensor, place: Tensor, length: int, step: int) -> tuple[Tensor, Tensor, Tensor]:
    """Along one axis, return a peak's centre, its variance, and how far its log rises above that of its cell."""
    inwards = place.clamp(1, length - 2) - place  # at the border, the three cells lie to one side
    middle = index + inwards * step
    before, at, after = logs.gather(1, middle - step), logs.gather(1, middle), logs.gather(1, middle + step)
    variance = 1 / (2 * at - before - after).clamp_min(1e-6)
    offset = (inwards + (after - before) / 2 * variance).clamp(-0.5, 0.5)
    return place + 0.5 + offset, variance, (offset * offset / (2 * variance)).clamp_max(0.5)

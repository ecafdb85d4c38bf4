"""Describe a person by the colours that they wear."""

import torch
from torch import Tensor, nn

from torchtrack.features.sampling import sample_boxes


def soft_histogram(colours: Tensor, weights: Tensor, bins: int) -> Tensor:
    """Count colours in a cube of `bins` cells a side, each shared among its eight nearest cells.

    Args:
        colours: (..., N, 3), in [0, 1].
        weights: (..., N), or a shape that broadcasts to it.

    Returns:
        (..., bins ** 3), whose sum is that of the weights.
    """
    centres = torch.arange(bins, device=colours.device, dtype=colours.dtype)
    shares = (1 - (colours.unsqueeze(-1) * (bins - 1) - centres).abs()).clamp_min(0)
    first, second, third = shares.unbind(-2)
    plane = (first.unsqueeze(-1) * second.unsqueeze(-2)).flatten(-2)
    return (plane.transpose(-1, -2) @ (third * weights.unsqueeze(-1))).flatten(-2)


def opponent_colours(rgb: Tensor) -> Tensor:
    """Map RGB (..., 3) in [0, 1] to lightness, red against green, and yellow against blue, each in [0, 1].

    Clothes are mostly dark and dull, so the axes are stretched there.
    """
    red, green, blue = rgb.unbind(-1)
    lightness = (red + green + blue) / 3
    hues = torch.stack([red - green, (red + green) / 2 - blue], -1) / (lightness.unsqueeze(-1) + 0.15)
    return torch.cat([(1.8 * lightness / (lightness + 0.8)).unsqueeze(-1), torch.sigmoid(5 * hues)], -1)


class ColourDescriptor(nn.Module):
    """Colour histograms of horizontal bands of a box, as one unit vector.

    The dot product of two descriptors is the mean Bhattacharyya coefficient of their bands. Pixels near the box's
    middle count most, since its sides show mostly background.

    Args:
        bands: How many bands, from shoulders to shins.
        bins: Cells along each colour axis.
    """

    column_weights: Tensor

    def __init__(self, bands: int = 4, bins: int = 5) -> None:
        super().__init__()
        self.bands = bands
        self.bins = bins
        self.rows_per_band = 8
        self.columns = 12
        weights = torch.linspace(-2.5, 2.5, self.columns).square().mul(-0.5).exp().repeat(self.rows_per_band)
        self.register_buffer("column_weights", weights / weights.sum(), persistent=False)

    def forward(self, images: Tensor, boxes: Tensor) -> Tensor:
        """Describe xyxy `boxes` (B, D, 4) in RGB `images` (B, 3, H, W), uint8 or floats in [0, 1].

        Returns:
            (B, D, bands * bins ** 3).
        """
        left, top, right, bottom = boxes.unbind(-1)
        inset_x, inset_y = 0.1 * (right - left), 0.08 * (bottom - top)
        bodies = torch.stack([left + inset_x, top + inset_y, right - inset_x, bottom - inset_y], -1)
        patches = sample_boxes(images, bodies, self.bands * self.rows_per_band, self.columns)
        colours = opponent_colours(patches).unflatten(2, [self.bands, self.rows_per_band]).flatten(3, 4)
        counts = soft_histogram(colours, self.column_weights, self.bins).flatten(-2)
        # The offset keeps the root's slope finite in an empty cell.
        return nn.functional.normalize((counts + 1e-4).sqrt() - 1e-2, dim=-1)

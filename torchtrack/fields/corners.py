"""The appearance field of Negri and Garayalde (2017, section 2.3.2): corners among the moving level lines."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.features.level_lines import Lines, line_votes


class CornerField(nn.Module):
    """Sum the squared cross products of each pixel's line with those around it, and smooth the result.

    The paper's field grows with the fourth power of the contrast, so that one bright corner would outweigh the rest of
    a person. Here a line's length is its vote, which saturates.

    Args:
        sigma: Of the Gaussian that smooths the field, in its pixels.
    """

    taps: Tensor

    def __init__(self, sigma: float = 1.5) -> None:
        super().__init__()
        reach = math.ceil(2.5 * sigma)
        taps = (torch.arange(-reach, reach + 1) / max(sigma, 1e-3)).square().mul(-0.5).softmax(0)
        self.register_buffer("taps", taps, persistent=False)

    def forward(self, lines: Lines) -> Tensor:
        """Return the field (B, H, W) of the grey `lines`."""
        length, angle = line_votes(lines.counts[:, 0]), lines.orientations[:, 0]
        x, y = length * angle.cos(), length * angle.sin()
        products = torch.stack([x * x, y * y, x * y], 1)
        # The paper leaves the middle of its 5 by 5 mask out, which changes nothing: a line is parallel to itself.
        around = _sum_of_five(_sum_of_five(F.pad(products, [2, 2, 2, 2]), 2), 3)
        corners = products[:, 0] * around[:, 1] + products[:, 1] * around[:, 0] - 2 * products[:, 2] * around[:, 2]
        return self._smooth(self._smooth(corners.relu(), 1), 2)

    def _smooth(self, field: Tensor, dim: int) -> Tensor:
        reach, length = self.taps.size(0) // 2, field.size(dim)
        padded = F.pad(field, [0, 0, reach, reach] if dim == 1 else [reach, reach])
        total = padded.narrow(dim, 0, length) * self.taps[0]
        for index in range(1, self.taps.size(0)):
            total = torch.addcmul(total, padded.narrow(dim, index, length), self.taps[index])
        return total


def _sum_of_five(values: Tensor, dim: int) -> Tensor:
    """Shifted sums, which on a CPU take a fraction of the time of pooling or a convolution with one channel."""
    length = values.size(dim) - 4
    pairs = values.narrow(dim, 0, length + 2) + values.narrow(dim, 1, length + 2)
    return pairs.narrow(dim, 0, length) + pairs.narrow(dim, 2, length) + values.narrow(dim, 4, length)

"""Histograms of oriented level lines (HO2L) in any rectangle, from integral images."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.features.level_lines import Lines, line_votes, share_among_bins

_GREY_BINS = 6
_COLOUR_BINS = 2  # for each plane of colour


class LineHistograms(nn.Module):
    """Sort moving lines into bins by their orientation (Negri and Garayalde 2017, section 2.1).

    A pixel's vote is shared between the two nearest bins, and grows with its count towards 1, where the paper's is 0
    or 1: both make the histogram differentiable. A colour texton is a plane of colour together with an orientation.
    """

    def __init__(self) -> None:
        super().__init__()
        self.grey_bins = _GREY_BINS
        self.colour_bins = _COLOUR_BINS

    def forward(self, lines: Lines) -> Tensor:
        """Return each pixel's votes (B, C, H, W) in [0, 1]: the grey bins, then those of each colour."""
        votes = line_votes(lines.counts)
        binned = _bin(votes[:, :1], lines.orientations[:, :1], self.grey_bins)
        if votes.size(1) > 1:
            binned = torch.cat([binned, _bin(votes[:, 1:], lines.orientations[:, 1:], self.colour_bins)], 1)
        return binned


def _bin(votes: Tensor, orientations: Tensor, bins: int) -> Tensor:
    index, shares = share_among_bins(orientations, bins, math.pi)
    empty = votes.new_zeros(votes.size(0), votes.size(1), bins, votes.size(2), votes.size(3))
    return empty.scatter_add_(2, index, shares * votes.unsqueeze(2)).flatten(1, 2)


def bin_count(colour: bool) -> int:
    return _GREY_BINS + 2 * _COLOUR_BINS * colour


def mirrored_bins(count: int) -> list[int]:
    """Return the bin that each of `count` becomes in a mirror."""
    return [-index % _GREY_BINS for index in range(_GREY_BINS)] + list(range(_GREY_BINS, count))


def integrate(votes: Tensor) -> Tensor:
    """Return the integral image (H + 1, W + 1, C) of one frame's `votes` (C, H, W)."""
    return F.pad(votes.cumsum(2).permute(1, 2, 0), [0, 0, 1, 0, 1, 0]).contiguous().cumsum_(0)


def sum_rectangles(table: Tensor, corners: Tensor) -> Tensor:
    """Return sums (..., C) from the rows of a flat integral image (P, C).

    `corners` (..., 4) are the rows of each rectangle's top left, top right, bottom left and bottom right.
    """
    index = corners.reshape(-1, 4)
    signs = torch.tensor([1, -1, -1, 1], dtype=table.dtype, device=table.device).expand_as(index)
    sums = F.embedding_bag(index, table, mode="sum", per_sample_weights=signs.contiguous())
    return sums.relu().view(list(corners.shape[:-1]) + [table.size(1)])  # noqa: RUF005 - TorchScript cannot unpack

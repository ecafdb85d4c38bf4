"""The movement feature space of Negri and Garayalde (2017): level lines that do not belong to the background."""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.tensors import exportable, scalar


@exportable
class Lines(NamedTuple):
    """The paper's arrays S and O. The first plane is the grey one, and any others are those of colour."""

    counts: Tensor  # (B, P, H, W) level lines through each pixel
    orientations: Tensor  # (B, P, H, W) radians from the x axis to their normal, which points uphill


@exportable
class LineBackground(NamedTuple):
    counts: Tensor  # (B, P, directions, H, W) the mean number of lines that have run each way
    age: Tensor  # (B, 1, 1, 1) seconds; 0 before the first frame


def line_votes(counts: Tensor) -> Tensor:
    """Return weights that grow with the `counts` towards 1, so that strong contrast does not drown all else."""
    return counts / (counts + 3.0)


def share_among_bins(orientations: Tensor, bins: int, period: float) -> tuple[Tensor, Tensor]:
    """Return the two nearest of `bins` angles and the share of each: (B, P, H, W) becomes (B, P, 2, H, W)."""
    place = orientations * (bins / period) + 2 * bins
    below = place.detach().floor()
    index = torch.stack([below, below + 1], 2)
    above = place - below
    return (index - bins * (index / bins).floor()).long(), torch.stack([1 - above, above], 2)


class LevelLines(nn.Module):
    """Count the borders of the level sets that pass through each pixel, and find which way they run.

    By the coarea formula the count is the gradient's length over the spacing of the levels, which needs no loop over
    levels and has a derivative. Levels are evenly spaced in the logarithm of the lightness, so that dimming the light
    moves them without changing their number.

    Args:
        colour: Add the colour texton space of section 6.3: the level lines of red against green and of yellow
            against blue, which also run between colours of equal lightness.
    """

    def __init__(self, colour: bool = False) -> None:
        super().__init__()
        self.colour = colour
        self.spacing = scalar(0.02)

    def forward(self, images: Tensor) -> Lines:
        """Take RGB `images` (B, 3, H, W) in [0, 1]."""
        red, green, blue = images.split(1, 1)
        lightness = (red + green + blue) / 3 + 0.1  # the offset keeps the noise of dark pixels small
        planes = lightness.log()
        if self.colour:
            planes = torch.cat([planes, (red - green) / lightness, ((red + green) / 2 - blue) / lightness], 1)
        padded = F.pad(planes / (8 * self.spacing), [1, 1, 1, 1], mode="replicate")
        across, down = padded[..., 2:] - padded[..., :-2], padded[:, :, 2:] - padded[:, :, :-2]
        # Sobel's sums. The offset gives a flat pixel a direction, and so a finite gradient.
        across = torch.add(across[:, :, 2:] + across[:, :, :-2], across[:, :, 1:-1], alpha=2) + 1e-6
        down = torch.add(down[..., 2:] + down[..., :-2], down[..., 1:-1], alpha=2)
        return Lines((across * across + down * down + 1e-12).sqrt(), torch.atan2(down, across))


class MovementFeatures(nn.Module):
    """Keep the level lines that move before a fixed camera (Negri and Garayalde 2017, section 2.1).

    For each pixel and direction the background holds the mean number of lines so far. Light changes the number of
    lines a little and their direction not at all, so a pixel may have `tolerance` times its usual number in a
    direction before the rest count as moving. The paper only cites its background model; this one is ours.

    Args:
        settle: Seconds after which something that has stopped is part of the background. Early in a video the
            background is the mean of all frames so far, and then it takes two thirds of the time before the stop.
        colour: See `LevelLines`.
        directions: Of the background's histogram, over the full turn.
    """

    def __init__(self, settle: float = 60.0, colour: bool = False, directions: int = 8) -> None:
        super().__init__()
        self.settle = settle
        self.directions = directions
        self.planes = 3 if colour else 1
        self.lines = LevelLines(colour)
        self.tolerance = scalar(2.5)
        self.noise = scalar(0.5)  # lines that any pixel may have

    @torch.jit.export
    def init_state(self, batch: int, rows: int, columns: int) -> LineBackground:
        like = self.noise
        return LineBackground(
            like.new_zeros(batch, self.planes, self.directions, rows, columns), like.new_zeros(batch, 1, 1, 1)
        )

    @torch.jit.export
    def lines_in_still(self, images: Tensor) -> Lines:
        """Return the lines of images that have no background, as if all of them moved."""
        counts, orientations = self.lines(images)
        return Lines((counts - self.noise).relu(), orientations)

    def forward(self, background: LineBackground, images: Tensor, dt: Tensor) -> tuple[LineBackground, Lines]:
        """Return the next background and the moving lines, of which the first frame has none.

        Args:
            background: So far.
            images: (B, 3, H, W) RGB in [0, 1].
            dt: (B,) seconds since the last frame; 0 leaves a stream's background as it is.
        """
        counts, orientations = self.lines(images)
        index, shares = share_among_bins(orientations, self.directions, 2 * math.pi)
        usual = (background.counts.gather(2, index) * shares).sum(2) / (shares * shares).sum(2)
        moving = (counts - self.tolerance * usual - self.noise).relu() * (background.age > 0)

        dt = dt.view(-1, 1, 1, 1)
        age = background.age + dt
        # At this rate the mean of a steady line reaches 1 / tolerance of its count after `settle` seconds.
        fading = 1 - (1 - 1 / self.tolerance).pow(dt / max(self.settle, 1e-6))
        rate = torch.maximum(fading, dt / age.clamp_min(1e-9))
        kept = background.counts * (1 - rate).unsqueeze(2)
        learned = kept.scatter_add_(2, index, shares * (rate * counts).unsqueeze(2))
        return LineBackground(learned, age), Lines(moving, orientations)

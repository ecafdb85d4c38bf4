"""Edges that move: SUSAN edges where the image differs from its background."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.tensors import exportable, scalar


class SusanEdges(nn.Module):
    """The SUSAN edge response (Smith and Brady 1997): how far a pixel's look-alikes fall short of filling its mask.

    Likeness is taken over the colour channels together, so that edges of hue count too.

    Args:
        radius: Of the mask. 2.3 gives 21 pixels, which suits small images; the original's 3.4 gives 37.
    """

    def __init__(self, radius: float = 2.3) -> None:
        super().__init__()
        self.reach = int(radius)
        span = range(-self.reach, self.reach + 1)
        # Likeness is mutual, so half of the mask is enough.
        self.offsets = [
            (down, across)
            for down in span
            for across in span
            if (down, across) > (0, 0) and down**2 + across**2 <= radius**2
        ]
        self.threshold = scalar(0.045)

    def forward(self, images: Tensor) -> Tensor:
        """Return the response (B, 1, H, W) in [0, 1] for `images` (B, C, H, W) in [0, 1]."""
        reach, height, width = self.reach, images.size(2), images.size(3)
        padded = F.pad(images / (self.threshold * images.size(1)), [2 * reach] * 4, mode="replicate")
        rows, columns = height + 2 * reach, width + 2 * reach
        centre = padded.narrow(2, reach, rows).narrow(3, reach, columns)
        area = torch.ones_like(images[:, :1])
        for down, across in self.offsets:
            neighbour = padded.narrow(2, reach + down, rows).narrow(3, reach + across, columns)
            alike = torch.exp(-(centre - neighbour).abs().sum(1, keepdim=True).clamp_max(1.8).pow(3).square())
            area = area + alike.narrow(2, reach, height).narrow(3, reach, width)
            area = area + alike.narrow(2, reach - down, height).narrow(3, reach - across, width)
        return (1 - area / (0.75 * (2 * len(self.offsets) + 1))).relu()


@exportable
class Background(NamedTuple):
    image: Tensor  # (B, 3, H, W)
    age: Tensor  # (B, 1, 1, 1) seconds; 0 before the first frame


class RunningMedian(nn.Module):
    """Find what moves before a fixed camera.

    Motion is measured against a running median of the frames (McFarlane and Schofield 1995), not against the last
    frame, so that the result does not depend on the frame rate and someone who pauses stays in view.

    Args:
        adaptation: How fast the background follows the image, in shares of the full range a second.
    """

    def __init__(self, adaptation: float = 0.03) -> None:
        super().__init__()
        self.adaptation = adaptation
        self.threshold = scalar(0.09)

    @torch.jit.export
    def moving(self, background: Background, images: Tensor) -> Tensor:
        """Return how surely each pixel moves, (B, 1, H, W) in [0, 1]."""
        change = (images - background.image).abs().amax(1, keepdim=True) * (background.age > 0)
        return (2 * change / self.threshold - 1.5).clamp(0, 1)

    @torch.jit.export
    def learn(self, background: Background, images: Tensor, people: Tensor, dt: Tensor) -> Background:
        """Move the background towards `images`, except where `people` (B, 1, H, W) stand. `dt` is (B, 1, 1, 1)."""
        # The first frame may have people in it, so the early background is quick to change.
        limit = (self.adaptation * (1 - 0.95 * people) + 0.6 * torch.exp(-background.age / 2.0)) * dt
        moved = background.image + (images - background.image).clamp(-limit, limit)
        return Background(torch.where(background.age > 0, moved, images), background.age + dt)


class MotionEdges(RunningMedian):
    """Find what moves before a fixed camera, and its edges. See `RunningMedian` for the argument."""

    def __init__(self, adaptation: float = 0.03) -> None:
        super().__init__(adaptation)
        self.susan = SusanEdges()

    def forward(self, background: Background, images: Tensor) -> tuple[Tensor, Tensor]:
        """Return how surely each pixel moves, and the motion edges, each (B, 1, H, W) in [0, 1]."""
        moving = self.moving(background, images)
        return moving, moving * (4 * self.susan(images)).clamp_max(1.0)

"""What templates are made of, at every scale in one image, so that people of all sizes are sampled in one call."""

import torch
import torch.nn.functional as F
from torch import Tensor

from torchtrack.features.space_time import blur, halve, slopes


def make_atlas(previous: Tensor, grey: Tensor, images: Tensor, dt: Tensor, halvings: int = 4) -> Tensor:
    """Return (B, 6, 1.5 H, W), for H and W rounded up: the full size above, and its halvings in a row below.

    The channels are the direction of the space-time gradient, and then luma and two differences of colour.

    Args:
        previous: (B, 1, H, W) the last frame's grey image.
        grey: This frame's.
        images: (B, 3, H, W) RGB.
        dt: (B,) seconds between them.
        halvings: How many.
    """
    red, green, blue = images.split_with_sizes([1, 1, 1], 1)
    frames, multiple = (25 * dt.clamp_min(4e-3)).view(-1, 1, 1, 1), 1 << halvings  # as at 25 frames/s
    level = torch.cat([(grey - previous) / frames, grey, red - green, red.lerp(green, 0.5) - blue], 1)
    if level.size(2) % multiple + level.size(3) % multiple > 0:
        level = F.pad(level, [0, -level.size(3) % multiple, 0, -level.size(2) % multiple], mode="replicate")
    height, width = level.size(2), level.size(3)
    atlas = level.new_empty(level.size(0), 6, height // 2 * 3, width)
    atlas.narrow(2, height, height // 2).zero_()
    for halved in range(halvings + 1):
        top, left = (height, width - 2 * level.size(3)) if halved > 0 else (0, 0)
        for channel, plane in enumerate(_describe(blur(level) if halved > 0 else level)):
            atlas.narrow(1, channel, 1).narrow(2, top, level.size(2)).narrow(3, left, level.size(3)).copy_(plane)
        level = halve(level)
    return atlas


def _describe(level: Tensor, contrast: float = 0.02) -> list[Tensor]:
    """A gradient well under the `contrast` fades to nothing, as its direction is noise."""
    t, luma, red, yellow = level.split_with_sizes([1, 1, 1, 1], 1)
    x, y = slopes(luma)
    scale = (x * x).addcmul_(y, y).addcmul_(t, t).add_(contrast * contrast).rsqrt_()
    return [x * scale, y * scale, t * scale, luma, red, yellow]


def sample_atlas(atlas: Tensor, levels: Tensor, x: Tensor, y: Tensor, smooth: bool) -> Tensor:
    """Read P grids for each of K people, (B, 6, K, P, rows * columns).

    Args:
        atlas: From `make_atlas`.
        levels: (B, K, 1, 1) the number of halvings for each.
        x: (B, K, P, columns) in pixels of the full size.
        y: (B, K, P, rows).
        smooth: Interpolate. The nearest pixel is four times as quick to read.
    """
    height, width, scale = atlas.size(2) // 3 * 2, atlas.size(3), torch.exp2(-levels)
    x = (x * scale).clamp_min(0.5).minimum(width * scale - 0.5) + width * (1 - 2 * scale).relu()
    y = (y * scale).clamp_min(0.5).minimum(height * scale - 0.5) + height * levels.clamp_max(1)
    across, down = (x * (2 / width) - 1).unsqueeze(3), (y * (2 / atlas.size(2)) - 1).unsqueeze(4)
    grid = torch.stack(torch.broadcast_tensors(across, down), 5).flatten(3, 4).flatten(1, 2)
    samples = F.grid_sample(atlas, grid, "bilinear" if smooth else "nearest", align_corners=False)
    return samples.unflatten(2, [x.size(1), x.size(2)])

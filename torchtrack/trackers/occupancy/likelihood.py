"""How well a body at a place explains the images, given where everyone else probably is."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.geometry.body import body_radius
from torchtrack.geometry.camera import Camera, project
from torchtrack.tensors import add_constants, exportable, scalar

# Heights at which the outline is sampled on both sides; and the points within head, torso and legs, as height and
# offset from the axis in radii.
_OUTLINE = (0.56, 0.66, 0.76, 0.83, 0.93)
_PARTS = (
    ((0.93, 0.0), (0.97, 0.0)),
    ((0.57, -0.6), (0.57, 0.6), (0.75, -0.6), (0.75, 0.6)),
    ((0.1, 0.0), (0.25, 0.0), (0.4, 0.0)),
)


@exportable
class Samples(NamedTuple):
    """What the images show at N points on each of P hypotheses for each of K people."""

    grid: Tensor  # (B, C, K, N, P, 2) from -1 to 1
    seen: Tensor  # (B, C, K, N, P) in the image of an active camera
    cue: Tensor  # (B, C, K, N, P) nearness to a motion edge on the outline, and motion within
    colours: Tensor  # (B, C, 3, K, inner points, P)


@exportable
class Scores(NamedTuple):
    """For each hypothesis, summed over the cameras; and what each camera sees of it."""

    edges: Tensor  # (B, K, P)
    motion: Tensor  # (B, K, P)
    colour: Tensor  # (B, K, P)
    colours: Tensor  # (B, C, 3, K, 3, P) the mean RGB of head, torso and legs
    shares: Tensor  # (B, C, K, 3, P) how much of each shows


class BodyLikelihood(nn.Module):
    """The edge and colour likelihood of Hu, Mutlu and Lanz (2013, section 3.2), which they name but do not spell out.

    The form is ours. Points on the projected outline should lie on motion edges, and the mean colours of head, torso
    and legs should be the person's. We add that points within the body should move, which counts for the hypothesis
    only where nobody else explains it. A point counts as far as nobody stands in front of it.
    """

    heights: Tensor
    offsets: Tensor
    parts: Tensor

    def __init__(self) -> None:
        super().__init__()
        points = [(level, side) for level in _OUTLINE for side in (-1.0, 1.0)] + [(1.0, 0.0)]
        self.outline_points = len(points)
        levels, sides = torch.tensor(points + [point for part in _PARTS for point in part]).T.contiguous()
        owners = [index for index, part in enumerate(_PARTS) for _ in part]
        parts = [[(owner == index) / len(part) for owner in owners] for index, part in enumerate(_PARTS)]
        add_constants(
            self,
            heights=levels[:, None].tolist(),
            offsets=(body_radius(levels)[0] * sides)[:, None].tolist(),
            parts=parts,
        )
        self.edge_weight = scalar(1.0)
        self.usual_edge = scalar(0.35)
        self.stillness_weight = scalar(1.5)
        self.colour_weight = scalar(0.5)
        self.colour_variance = scalar(0.02)

    @torch.jit.export
    def sample(
        self, cameras: Camera, active: Tensor, bodies: Tensor, images: Tensor, moving: Tensor, nearness: Tensor
    ) -> Samples:
        """Read `images` (B, C, 3, h, w), `moving` and `nearness` (B, C, 1, h, w) under `bodies` (B, K, P, 4).

        A body is x, y, its height, and its width relative to the profile.
        """
        batch, views, people, count = active.size(0), active.size(1), bodies.size(1), bodies.size(2)
        ends = torch.stack([F.pad(bodies[..., :2], [0, 1]), bodies[..., :3]], 2)
        pixels, depths, valid = project(cameras, ends.view(batch, 1, -1, 3))
        foot, head = pixels.view(batch, views, people, 2, 1, count, 2).unbind(3)
        foot_depth, head_depth = depths.clamp_min(0.3).view(batch, views, people, 2, 1, count).unbind(3)
        depth = foot_depth + self.heights * (head_depth - foot_depth)
        up = head - foot
        across = torch.stack([-up[..., 1], up[..., 0]], -1) * (up.square().sum(-1, keepdim=True) + 1e-6).rsqrt()
        width = (bodies[..., 2] * bodies[..., 3]).view(batch, 1, people, 1, count) * self.offsets / depth
        focal, size = cameras.focal.view(batch, views, 1, 1, 1, 2), cameras.size.view(batch, views, 1, 1, 1, 2)
        half = size / 2
        grid = (foot / half - 1).addcmul((self.heights * head_depth / depth).unsqueeze(-1), up / half)
        grid = grid.addcmul(width.unsqueeze(-1), across * focal / half)
        in_front = valid.view(batch, views, people, 2, count).all(3, keepdim=True) & active.view(batch, views, 1, 1, 1)
        seen = in_front & (grid[..., 0].abs() < 1) & (grid[..., 1].abs() < 1)

        outline, inner = grid[:, :, :, : self.outline_points], grid[:, :, :, self.outline_points :]
        within = _read(torch.cat([moving, images], 2), inner)
        cue = torch.cat([_read(nearness, outline)[:, :, 0], within[:, :, 0]], 3)
        return Samples(grid, seen.to(cue.dtype), cue, within[:, :, 1:])

    def forward(self, samples: Samples, others: Tensor, palette: Tensor, known: Tensor) -> Scores:
        """Score the hypotheses.

        Args:
            samples: From `sample`.
            others: (B, C, K, 2, h, w), from `cover_by_others`.
            palette: (B, C, 3, K, 3), each person's colour channels in each camera, for head, torso and legs.
            known: (B, C, K, 3) in [0, 1], how well each of those has been seen.
        """
        cover = F.grid_sample(others.flatten(0, 2), samples.grid.flatten(0, 2), align_corners=False)
        visible = samples.seen * (1 - cover[:, 0].view_as(samples.seen))
        split = self.outline_points
        edges = (visible[:, :, :, :split] * (samples.cue[:, :, :, :split] - self.usual_edge)).mean(3)
        moving, alone = samples.cue[:, :, :, split:], 1 - cover[:, 1, split:].view_as(samples.cue[:, :, :, split:])
        motion = (samples.seen[:, :, :, split:] * (moving * alone - self.stillness_weight * (1 - moving))).mean(3)

        weights = visible[:, :, :, split:]
        shares = self.parts @ weights
        colours = self.parts @ (samples.colours * weights.unsqueeze(2)) / (shares.unsqueeze(2) + 1e-3)
        distance = (colours - palette.unsqueeze(5)).square().sum(2)
        likeness = (shares * known.unsqueeze(4) * (1 / (1 + distance / self.colour_variance) - 0.4)).sum(3)
        return Scores(
            self.edge_weight * edges.sum(1), motion.sum(1), self.colour_weight * likeness.sum(1), colours, shares
        )


def _read(maps: Tensor, grid: Tensor) -> Tensor:
    """Sample `maps` (B, C, channels, h, w) at `grid` (B, C, K, N, P, 2): (B, C, channels, K, N, P)."""
    values = F.grid_sample(maps.flatten(0, 1), grid.flatten(0, 1).flatten(1, 2), align_corners=False)
    return values.view(grid.size(0), grid.size(1), maps.size(2), grid.size(2), grid.size(3), grid.size(4))

"""The body as connected cones, and where it can stand to be touched by a ray (Hu, Mutlu and Lanz 2013, section 4)."""

import torch
from torch import Tensor, nn

from torchtrack.tensors import add_constants

# The radius at each height, both as shares of the body height. The paper's profile is only in a figure; this one is
# ours: legs, hips, chest and arms, shoulders, neck, head.
PROFILE = ((0.0, 0.06), (0.48, 0.1), (0.6, 0.125), (0.79, 0.12), (0.865, 0.04), (0.93, 0.055), (0.98, 0.04), (1.0, 0.0))


def body_radius(shares: Tensor) -> tuple[Tensor, Tensor]:
    """Return the profile's radius at `shares` of the height, and its slope there."""
    levels, radii = shares.new_tensor(PROFILE).unbind(1)
    cone = (torch.searchsorted(levels.contiguous(), shares) - 1).clamp(0, len(PROFILE) - 2)
    slope = radii.diff()[cone] / levels.diff()[cone]
    return radii[cone] + slope * (shares - levels[cone]), slope


def locus(origin: Tensor, direction: Tensor, z: Tensor, radius: Tensor, slope: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return where an upright body of revolution stands if a ray touches it at the height `z` (equations 6 and 7).

    At the contact the normal (cos a, sin a, -slope) is at right angles to the ray. With `a` measured from the ray's
    level direction, that gives cos a = slope * climb, where climb is the ray's rise in a level metre. This is the
    paper's solution without its rescaling of the direction, which has to differ for each height.

    Args:
        origin: (..., 3) of the rays.
        direction: (..., 3).
        z: (S,) metres.
        radius: (S,) metres, the body's at `z`.
        slope: (S,), the radius's derivative with respect to `z`.

    Returns:
        Places (..., 2, 2, S): the body to the left of the ray and to its right, each as x and y. The level distance
        (..., S) from the origin to the contact. And (..., S) whether such a contact exists.
    """
    level = (direction[..., :2].square().sum(-1, keepdim=True) + 1e-12).rsqrt()
    ahead, climb = (direction[..., :2] * level).unsqueeze(-1), direction[..., 2:] * level
    distance = (z - origin[..., 2:]) * climb / (climb.square() + 1e-12)
    cosine = slope * climb
    along = origin[..., :2].unsqueeze(-1) + ahead * (distance - radius * cosine).unsqueeze(-2)
    left = torch.cat([-ahead[..., 1:, :], ahead[..., :1, :]], -2)
    aside = left * (radius * (1 - cosine.square()).clamp_min(1e-12).sqrt()).unsqueeze(-2)
    return torch.stack([along + aside, along - aside], -3), distance, (distance > 0) & (cosine.abs() <= 1)


class BodyLocus(nn.Module):
    """The `locus` of the upper body, sampled along its profile for each of several heights.

    Args:
        heights: Of people, in metres.
        samples: Along the profile of each.
    """

    z: Tensor
    radius: Tensor
    slope: Tensor

    def __init__(self, heights: tuple[float, ...] = (1.6, 1.75, 1.9), samples: int = 10) -> None:
        super().__init__()
        tall = torch.tensor(heights).unsqueeze(1)
        # Each height's samples lie between the others'.
        shares = (
            0.5
            + 0.5 * (torch.arange(samples) + (torch.arange(len(heights)).unsqueeze(1) + 0.5) / len(heights)) / samples
        )
        radius, slope = body_radius(shares)
        z, radius = (shares * tall).flatten(), (radius * tall).flatten()
        add_constants(self, z=z.tolist(), radius=radius.tolist(), slope=slope.flatten().tolist())
        self.spacing = 0.5 * float(tall.mean()) / (samples * len(heights))  # metres of height that a sample stands for

    def forward(self, origin: Tensor, direction: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return locus(origin, direction, self.z, self.radius, self.slope)

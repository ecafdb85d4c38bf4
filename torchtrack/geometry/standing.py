"""A person who stands on the floor, and their box in a camera: from one to the other, and back."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.geometry.camera import Camera, camera_centres, cast_rays, project
from torchtrack.tensors import exportable, scalar

MEAN_HEIGHT = 1.72  # metres


def person_boxes(camera: Camera, people: Tensor) -> tuple[Tensor, Tensor]:
    """Return the xyxy boxes (..., N, 4) of `people` (..., N, 3): x, y and height in metres.

    Also return whether each is in front of the lens. A box may reach beyond the image.
    """
    feet = torch.cat([people[..., :2], torch.zeros_like(people[..., 2:])], -1)
    points = torch.cat([feet, people], -2)
    pixels, depths, valid = project(camera, points)
    offsets = points - camera_centres(camera).unsqueeze(-2)
    steepness = offsets[..., 2].abs() * (offsets.square().sum(-1) + 1e-6).rsqrt()
    # Metres from the body's axis to the box's side, and to the toe of a level foot or the rim of the head.
    radii = torch.stack([torch.full_like(depths, 0.28), 0.15 * steepness], -1)
    radii = radii * camera.focal.unsqueeze(-2) / depths.clamp_min(0.3).unsqueeze(-1)
    count = people.size(-2)
    low, high = (pixels - radii).unflatten(-2, [2, count]), (pixels + radii).unflatten(-2, [2, count])
    return torch.cat([low.amin(-3), high.amax(-3)], -1), valid.unflatten(-1, [2, count]).all(-2)


def share_in_view(camera: Camera, boxes: Tensor, in_front: Tensor) -> Tensor:
    """Return the share (..., N) of each of `person_boxes` that lies in the image."""
    size = camera.size.unsqueeze(-2)
    inside = (torch.minimum(boxes[..., 2:], size) - boxes[..., :2].relu()).relu()
    return (inside / (boxes[..., 2:] - boxes[..., :2]).clamp_min(1e-3)).prod(-1) * in_front


@exportable
class Footings(NamedTuple):
    """Where boxes put people on the floor."""

    mean: Tensor  # (..., N, 2) metres
    cov: Tensor  # (..., N, 2, 2)
    heights: Tensor  # (..., N) metres
    misfit: Tensor  # (..., N) squared standard deviations by which the box differs from any standing person's


class BoxFooting(nn.Module):
    """Find where the person in each box stands, and how surely.

    Their place and height are fitted to the box's middle, top, bottom and width by Gauss-Newton, with a prior on the
    height. So the feet decide where the camera looks down on them, and the box's size where they are far, near the
    horizon or cut off by the image's border; the covariance says how well.

    Args:
        iterations: Of Gauss-Newton.
    """

    probes: Tensor

    def __init__(self, iterations: int = 3) -> None:
        super().__init__()
        self.iterations = iterations
        self.register_buffer("probes", torch.cat([torch.zeros(1, 3), torch.eye(3)]), persistent=False)
        self.height_spread = scalar(0.1)
        # Standard deviations of the middle, top, bottom and width in box heights, and what a cut-off side adds.
        self.noise = nn.Parameter(torch.tensor([0.035, 0.03, 0.035, 0.15]))
        self.cut_noise = nn.Parameter(torch.tensor([0.1, 0.3, 0.3, 0.5]))
        self.angle_noise = scalar(0.0035)  # radians, for a small box and an imperfect calibration

    def forward(self, camera: Camera, boxes: Tensor, height: Tensor) -> Footings:
        """Locate xyxy `boxes` (..., N, 4) that a `camera` (...) saw, among people of the mean `height` (...)."""
        height = height[..., None, None]
        size = camera.size.repeat([1] * (camera.size.dim() - 1) + [2]).unsqueeze(-2)
        # A side is cut off if it lies on the border. One that reaches beyond was drawn around the whole person.
        border = torch.cat([boxes[..., :2], boxes[..., 2:] - size[..., 2:]], -1) / (0.015 * size)
        left_cut, top_cut, right_cut, bottom_cut = (1 / (1 + border.square().square())).unbind(-1)
        cut = torch.stack([left_cut + right_cut, top_cut, bottom_cut, left_cut + right_cut], -1)
        tallness = (boxes[..., 3:] - boxes[..., 1:2]).clamp_min(1.0)
        focal = camera.focal[..., 1:].unsqueeze(-2)
        spread = torch.hypot(tallness * (self.noise + self.cut_noise * cut), self.angle_noise * focal)
        beyond = torch.stack([0.3 * (right_cut - left_cut), -top_cut, bottom_cut, torch.zeros_like(top_cut)], -1)
        measured = _sides(boxes) + 0.15 * tallness * beyond

        centre = camera_centres(camera).unsqueeze(-2)
        person = self._first_guess(camera, centre, measured, focal * height / tallness, height)
        prior = self.probes[3] / self.height_spread
        cov, misfit = torch.diag_embed(person), person[..., 0]
        for _ in range(self.iterations):
            reach = (person - centre).square().sum(-1, keepdim=True).add(1.0).sqrt()
            probe = 0.005 * reach.unsqueeze(-1)
            probed = (person.unsqueeze(-2) + probe * self.probes).flatten(-3, -2)
            sides = _sides(person_boxes(camera, probed)[0]).unflatten(-2, [boxes.size(-2), 4]) / spread.unsqueeze(-2)
            jacobian = (sides[..., 1:, :] - sides[..., :1, :]) / probe
            residual = measured / spread - sides[..., 0, :]
            height_residual = (height - person[..., 2:]) / self.height_spread
            normal = jacobian @ jacobian.transpose(-1, -2) + torch.diag_embed(prior.square() + 1 / reach.square())
            cov = torch.linalg.inv_ex(normal)[0]
            slope = (jacobian * residual.unsqueeze(-2)).sum(-1) + prior * height_residual
            step = (cov * slope.unsqueeze(-2)).sum(-1)
            misfit = (residual.square().sum(-1) + height_residual.square().squeeze(-1) - (slope * step).sum(-1)).relu()
            person = person + step * (1 + (step / (0.5 * reach)).square().sum(-1, keepdim=True)).rsqrt()
        return Footings(person[..., :2], cov[..., :2, :2], person[..., 2], misfit)

    def _first_guess(
        self, camera: Camera, centre: Tensor, measured: Tensor, depth_by_size: Tensor, height: Tensor
    ) -> Tensor:
        """Follow the ray through the feet to the floor, but not much farther than the box's size allows."""
        rays = cast_rays(camera, measured[..., ::2], 2)[0]
        depth = torch.minimum(centre[..., 2:] / (-rays[..., 2:]).clamp_min(1e-3), 1.3 * depth_by_size)
        return torch.cat([centre[..., :2] + depth * rays[..., :2], height.expand_as(depth)], -1)


def _sides(boxes: Tensor) -> Tensor:
    """Return the middle, top, bottom and width of xyxy boxes."""
    left, top, right, bottom = boxes.unbind(-1)
    return torch.stack([(left + right) / 2, top, bottom, right - left], -1)

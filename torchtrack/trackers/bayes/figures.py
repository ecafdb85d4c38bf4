"""A person as the paper has them: a point on the floor, and a size in metres that shrinks with the depth.

A figure is the width and height of that person, and a lift, which is ours: how far their feet are above the point.
It is 0 but for someone whose feet are too near the horizon for their size, as on stairs or under a poor calibration.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torchtrack.geometry.camera import Camera, FloorPoints, camera_centres, cast_rays, invert_2x2, meet_plane, project
from torchtrack.tensors import exportable


@exportable
class Expected(NamedTuple):
    """Where the filter expects K people in the image."""

    feet: Tensor  # (B, K, 2) the bottom centre of each box
    sides: Tensor  # (B, K, 2) its width and height
    growth: Tensor  # (B, K) the share by which it grows if the feet are a pixel lower
    jacobian: Tensor  # (B, K, 2, 2) of the feet with respect to the place on the floor
    in_front: Tensor  # (B, K) bool: of the lens


def as_boxes(feet: Tensor, sides: Tensor) -> Tensor:
    """Return the xyxy boxes (..., 4) with these `feet` and `sides` (..., 2)."""
    (x, y), (width, height) = feet.unbind(-1), sides.unbind(-1)
    return torch.stack([x - width / 2, y - height, x + width / 2, y], -1)


def feet_and_sides(boxes: Tensor) -> tuple[Tensor, Tensor]:
    """Undo `as_boxes`. No side is less than a pixel."""
    left, top, right, bottom = boxes.unbind(-1)
    return torch.stack([(left + right) / 2, bottom], -1), torch.stack([right - left, bottom - top], -1).clamp_min(1.0)


def sides_at(expected: Expected, feet: Tensor) -> Tensor:
    """Return the sides (B, K, N, 2) that each person would have with their feet at `feet` (B, K, N, 2)."""
    lower = feet[..., 1:] - expected.feet[:, :, None, 1:]
    return expected.sides.unsqueeze(2) * (1 + expected.growth[:, :, None, None] * lower).clamp(0.2, 5.0)


def expect(camera: Camera, places: Tensor, figures: Tensor) -> Expected:
    """Project people at `places` (B, K, 2) with `figures` (B, K, 3)."""
    points = torch.cat([places, torch.zeros_like(places[..., :1])], 2)
    probe = 0.01 * ((points - camera_centres(camera).unsqueeze(1)).square().sum(2, True) + 1).sqrt()
    steps = torch.eye(3, dtype=places.dtype, device=places.device)[:2, None] * probe.unsqueeze(1)
    pixels, depths, valid = project(camera, torch.cat([points, (points.unsqueeze(1) + steps).flatten(1, 2)], 1))
    pixels, depths = pixels.unflatten(1, [3, places.size(1)]), depths.clamp_min(0.1).unflatten(1, [3, places.size(1)])
    jacobian = (pixels[:, 1:] - pixels[:, :1]).permute(0, 2, 3, 1) / probe.unsqueeze(3)
    nearing = (depths[:, :1] / depths[:, 1:] - 1).transpose(1, 2) / probe
    # The determinant may have either sign, so invert by way of a matrix whose own is positive.
    inverse = jacobian.transpose(2, 3) @ invert_2x2(
        jacobian @ jacobian.transpose(2, 3) + isotropic(places.new_full([1], 0.03))
    )
    width, height, lift = (figures * (camera.focal[:, 1:] / depths[:, 0]).unsqueeze(2)).unbind(2)
    feet = torch.stack([pixels[:, 0, :, 0], pixels[:, 0, :, 1] - lift], 2)
    sides = torch.stack([width, height], 2).clamp_min(1.0)
    return Expected(feet, sides, (nearing * inverse[..., 1]).sum(2), jacobian, valid[:, : places.size(1)])


def stand(camera: Camera, feet: Tensor, sides: Tensor, cov: Tensor, tallest: float = 2.4) -> tuple[FloorPoints, Tensor]:
    """Undo `expect`: return the places and figures of boxes whose `feet` (B, K, 2) have `cov` (B, K, 2, 2)."""
    focal, height = camera.focal[:, 1:], camera_centres(camera)[:, 2:].clamp_min(0.01)
    rays, slopes = cast_rays(camera, feet, 3)
    # Both are the camera's height over the depth.
    descent, least = -rays[..., 2], height * sides[..., 1] / (focal * tallest)
    drop = (least - descent).relu() / torch.maximum(-slopes[..., 2, 1], 0.2 / focal)
    floor = meet_plane(camera, rays + slopes[..., 1] * drop.unsqueeze(2), slopes, cov)
    depth = (floor.mean * camera.pose[:, None, 2, :2]).sum(2) + camera.pose[:, 2, 3:]
    return floor, torch.cat([sides, drop.unsqueeze(2)], 2) * (depth.clamp_min(0.1) / focal).unsqueeze(2)


def isotropic(spread: Tensor) -> Tensor:
    """Return the covariances (..., 2, 2) of circles with this `spread` (...)."""
    return spread.square()[..., None, None] * torch.eye(2, dtype=spread.dtype, device=spread.device)

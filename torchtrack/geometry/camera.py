"""The camera model: a pinhole behind a lens with OpenCV's radial and tangential distortion.

The world is in metres, with the floor at z = 0 and z pointing up. Cameras have any leading shape (...), and the
points that go with them the shape (..., N, 2) or (..., N, 3).
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.tensors import exportable


@exportable
class Camera(NamedTuple):
    """A calibrated camera, or a batch of them. `make_camera` and `read_camera` make one."""

    focal: Tensor  # (..., 2) pixels
    principal: Tensor  # (..., 2) pixels
    pose: Tensor  # (..., 3, 4) from the world to the camera, whose x points right, y down and z ahead
    distortion: Tensor  # (..., 8) in OpenCV's order: k1, k2, p1, p2, k3, k4, k5, k6
    size: Tensor  # (..., 2) width and height of the image
    reach: Tensor  # (..., 1) tangent of the angle off axis up to which the distortion keeps points in order


@exportable
class FloorPoints(NamedTuple):
    mean: Tensor  # (..., N, 2) metres
    cov: Tensor  # (..., N, 2, 2)
    valid: Tensor  # (..., N) bool: the ray does meet the plane


def make_camera(focal: Tensor, principal: Tensor, pose: Tensor, distortion: Tensor, size: Tensor) -> Camera:
    """Complete a camera, whose `distortion` may hold fewer than eight coefficients."""
    distortion = nn.functional.pad(distortion, [0, 8 - distortion.size(-1)])
    radii = torch.linspace(0, 1.5, 1500, dtype=pose.dtype, device=pose.device).tan()
    factor, slope = _radial(radii.square().unsqueeze(1), distortion.detach().unsqueeze(-2))
    # Far off axis a polynomial turns back, and would fold points from outside into the image.
    in_order = (factor > 0) & (factor + 2 * slope * radii.square().unsqueeze(1) > 0.05)
    reach = radii[(in_order.cumprod(-2).sum(-2) - 1).clamp_min(0)]
    return Camera(focal, principal, pose, distortion, size, reach)


def stack_cameras(cameras: list[Camera]) -> Camera:
    """Join cameras along a new first dimension."""
    return Camera(*(torch.stack(field) for field in zip(*cameras)))


def resize_camera(camera: Camera, size: Tensor) -> Camera:
    """Return the same camera for images scaled to `size`."""
    factor = size / camera.size
    return Camera(camera.focal * factor, camera.principal * factor, camera.pose, camera.distortion, size, camera.reach)


def camera_centres(camera: Camera) -> Tensor:
    """Return where the cameras are, (..., 3)."""
    return -(torch.linalg.inv_ex(camera.pose[..., :3])[0] @ camera.pose[..., 3:]).squeeze(-1)


def project(camera: Camera, points: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Project world `points` (..., N, 3).

    Returns:
        Pixels (..., N, 2), depths (..., N), and whether each point is in front of the lens and within its reach.
        The pixels of the others are finite and mean nothing.
    """
    local = points @ camera.pose[..., :3].transpose(-1, -2) + camera.pose[..., 3].unsqueeze(-2)
    depth = local[..., 2]
    plane = local[..., :2] / depth.clamp_min(1e-3).unsqueeze(-1)
    within = _within_reach(plane, camera.reach)
    pixels = _distort(plane * within, camera.distortion)[0] * camera.focal.unsqueeze(-2) + camera.principal.unsqueeze(
        -2
    )
    return pixels, depth, (depth > 1e-3) & (within.squeeze(-1) >= 1)


def in_image(camera: Camera, pixels: Tensor) -> Tensor:
    return ((pixels >= 0) & (pixels <= camera.size.unsqueeze(-2))).all(-1)


def cast_rays(camera: Camera, pixels: Tensor, iterations: int = 6) -> tuple[Tensor, Tensor]:
    """Undo `project` by Newton's method.

    Returns:
        World directions (..., N, 3) from the camera's centre, of depth 1, and their derivatives (..., N, 3, 2) with
        respect to the pixels.
    """
    target = (pixels - camera.principal.unsqueeze(-2)) / camera.focal.unsqueeze(-2)
    plane = target * _within_reach(target, camera.reach)
    inverse = torch.diag_embed(torch.ones_like(target))
    for _ in range(iterations):
        distorted, jacobian = _distort(plane, camera.distortion)
        inverse = invert_2x2(jacobian)
        plane = plane + (inverse * (target - distorted).unsqueeze(-2)).sum(-1)
        plane = plane * _within_reach(plane, camera.reach)
    to_world = torch.linalg.inv_ex(camera.pose[..., :3])[0]
    directions = plane @ to_world[..., :2].transpose(-1, -2) + to_world[..., 2].unsqueeze(-2)
    return directions, to_world[..., :2].unsqueeze(-3) @ (inverse / camera.focal.unsqueeze(-2).unsqueeze(-2))


def back_project(
    camera: Camera, pixels: Tensor, cov: Tensor, height: float = 0.0, farthest: float = 1000.0
) -> FloorPoints:
    """Find where `pixels` (..., N, 2) lie on the level plane at `height`, and carry their `cov` (..., N, 2, 2) along.

    A pixel on or beyond the horizon is not valid, and is put at the depth `farthest`.
    """
    directions, derivatives = cast_rays(camera, pixels)
    return meet_plane(camera, directions, derivatives, cov, height, farthest)


def meet_plane(
    camera: Camera, directions: Tensor, derivatives: Tensor, cov: Tensor, height: float = 0.0, farthest: float = 1000.0
) -> FloorPoints:
    """Do as `back_project` does, given the result of `cast_rays`."""
    centre = camera_centres(camera).unsqueeze(-2)
    drop = height - centre[..., 2:]
    nearness = directions[..., 2:] * drop / (drop.square() + 1e-12)
    depth = 1 / nearness.clamp_min(1 / farthest)
    valid = nearness > 1 / farthest
    slant = directions[..., :2] / torch.where(valid, directions[..., 2:], torch.ones_like(depth))
    jacobian = depth.unsqueeze(-1) * (derivatives[..., :2, :] - slant.unsqueeze(-1) * derivatives[..., 2:, :])
    mean = centre[..., :2] + depth * directions[..., :2]
    return FloorPoints(mean, jacobian @ cov @ jacobian.transpose(-1, -2), valid.squeeze(-1))


def invert_2x2(matrix: Tensor) -> Tensor:
    """Invert matrices (..., 2, 2) with a positive determinant."""
    a, b, c, d = matrix.flatten(-2).unbind(-1)
    return (torch.stack([d, -b, -c, a], -1) / (a * d - b * c).clamp_min(1e-20).unsqueeze(-1)).unflatten(-1, [2, 2])


def _within_reach(plane: Tensor, reach: Tensor) -> Tensor:
    """Return the factors (..., N, 1), at most 1, that pull points of the image plane within the lens's reach."""
    return (reach.unsqueeze(-2) * (plane.square().sum(-1, keepdim=True) + 1e-12).rsqrt()).clamp_max(1.0)


def _radial(squared: Tensor, distortion: Tensor) -> tuple[Tensor, Tensor]:
    """Return the radial factor at `squared` radii, and its derivative with respect to them."""
    k1, k2, _, _, k3, k4, k5, k6 = distortion.split(1, -1)
    above = 1 + squared * (k1 + squared * (k2 + squared * k3))
    below = 1 + squared * (k4 + squared * (k5 + squared * k6))
    factor = above / below
    slope_above, slope_below = k1 + squared * (2 * k2 + 3 * squared * k3), k4 + squared * (2 * k5 + 3 * squared * k6)
    return factor, (slope_above - factor * slope_below) / below


def _distort(plane: Tensor, distortion: Tensor) -> tuple[Tensor, Tensor]:
    """Return the distorted points (..., N, 2), and the derivatives (..., N, 2, 2)."""
    distortion = distortion.unsqueeze(-2)
    tangential = distortion[..., 2:4].flip(-1)
    squared, lean = plane.square().sum(-1, keepdim=True), 2 * (plane * tangential).sum(-1, keepdim=True)
    factor, slope = _radial(squared, distortion)
    outer = plane.unsqueeze(-1) * (slope * plane + tangential).unsqueeze(-2) + tangential.unsqueeze(
        -1
    ) * plane.unsqueeze(-2)
    return plane * (factor + lean) + squared * tangential, torch.diag_embed(
        (factor + lean).expand_as(plane)
    ) + 2 * outer


class Projection(nn.Module):
    """World points (..., N, 3) to pixels (..., N, 2), and whether the camera sees each."""

    def forward(self, camera: Camera, points: Tensor) -> tuple[Tensor, Tensor]:
        pixels, _, valid = project(camera, points)
        return pixels, valid & in_image(camera, pixels)


class BackProjection(nn.Module):
    """`back_project` to the floor, as a module."""

    def forward(self, camera: Camera, pixels: Tensor, cov: Tensor) -> FloorPoints:
        return back_project(camera, pixels, cov)

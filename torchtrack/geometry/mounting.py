"""A camera from how it is mounted: the few numbers that a view of a floor can tell."""

import torch
from torch import Tensor

from torchtrack.geometry.camera import Camera, make_camera


def mounted_camera(focal: Tensor, tilt: Tensor, roll: Tensor, height: Tensor, radial: Tensor, size: Tensor) -> Camera:
    """Return cameras (...) with square pixels and a centred axis, which hang over the origin and look along y.

    Args:
        focal: (...) pixels.
        tilt: (...) radians below the horizon.
        roll: (...) radians about the optical axis; positive where the horizon rises to the image's right.
        height: (...) metres.
        radial: (...) OpenCV's k1.
        size: (2,) width and height of the image.
    """
    zero = torch.zeros_like(tilt)
    right = torch.stack([zero + 1, zero, zero], -1)
    down = torch.stack([zero, -tilt.sin(), -tilt.cos()], -1)
    ahead = torch.stack([zero, tilt.cos(), -tilt.sin()], -1)
    cosine, sine = roll.cos().unsqueeze(-1), roll.sin().unsqueeze(-1)
    rotation = torch.stack([cosine * right + sine * down, cosine * down - sine * right, ahead], -2)
    pose = torch.cat([rotation, -rotation[..., 2:] * height[..., None, None]], -1)
    focals = torch.stack([focal, focal], -1)
    size = size.expand_as(focals)
    return make_camera(focals, size / 2, pose, radial.unsqueeze(-1), size)

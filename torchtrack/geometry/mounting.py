"""A camera from how it is mounted: the few numbers that a view of a floor can tell."""

import torch
from torch import Tensor

from torchtrack.geometry.camera import Camera, make_camera


def mounted_camera(focal: Tensor, tilt: Tensor, roll: Tensor, height: Tensor, radial: Tensor, size: Tensor) -> Camera:
    """Return cameras (...) with square pixels and a centred axis, which hang over the origin and look along y.

    Args:
        focal: (...) pixels.
        tilt: (...) radians below the horizon.
        roll: (...) radians by which the image's rows dip to the right, so that the horizon rises there. Unlike a turn
            about the optical axis, this also describes a camera that looks straight down.
        height: (...) metres.
        radial: (...) OpenCV's k1.
        size: (2,) width and height of the image.
    """
    zero = torch.zeros_like(tilt)
    right, up = torch.stack([roll.cos(), zero, -roll.sin()], -1), torch.stack([roll.sin(), zero, roll.cos()], -1)
    level = torch.stack([zero, zero + 1, zero], -1)
    cosine, sine = tilt.cos().unsqueeze(-1), tilt.sin().unsqueeze(-1)
    rotation = torch.stack([right, -sine * level - cosine * up, cosine * level - sine * up], -2)
    pose = torch.cat([rotation, -rotation[..., 2:] * height[..., None, None]], -1)
    focals = torch.stack([focal, focal], -1)
    size = size.expand_as(focals)
    return make_camera(focals, size / 2, pose, radial.unsqueeze(-1), size)

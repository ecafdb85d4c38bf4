"""How well a camera explains the background's straight edges, where a scene has any.

Many edges of built places are upright, or level in one of two directions at right angles (the Manhattan world of
Coughlan and Yuille 1999). Their vanishing points give the focal length, which people alone give only roughly.
"""

import math
from collections.abc import Sequence

import cv2
import numpy as np
import torch
from torch import Tensor

from torchtrack.geometry.camera import Camera, cast_rays
from torchtrack.io.video import Image
from torchtrack.training.calibration.unknowns import named

_SIDE = 720  # pixels along the longer side of the image that is searched
_SHORTEST, _LONG = 0.025, 0.06  # of that side; a long edge's direction is as sure as it gets
_BORDER = 0.025
_MOST_EDGES = 300
_WEIGHT = 0.25  # one line gives several edges, which err alike
_SHARE = 0.15  # of the edges in each of the three directions
_OVERLAY_SHARE, _OVERLAY_NOISE = 0.05, 0.004  # captions and frames follow the image's own axes


def find_edges(stills: Sequence[Image]) -> Tensor:
    """Return both ends (E, 4) of the longest straight edges behind the people in a fixed camera's `stills`."""
    height, width, _ = stills[0].shape
    scale = _SIDE / max(width, height)
    size, how = (round(width * scale), round(height * scale)), cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC
    greys = [cv2.resize(cv2.cvtColor(still, cv2.COLOR_RGB2GRAY), size, interpolation=how) for still in stills]
    # The median has little noise, so the faint joints of a floor can be trusted.
    found = cv2.createLineSegmentDetector(quant=0.7).detect(np.median(greys, 0).astype(np.uint8))[0]
    ends = np.zeros((0, 2, 2)) if found is None else found.reshape(-1, 2, 2).astype(float) + 0.5
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    lengths *= (np.abs(ends.mean(1) / size - 0.5) < 0.5 - _BORDER).all(1)
    longest = np.argsort(-lengths)[: min(_MOST_EDGES, np.count_nonzero(lengths > _SHORTEST * _SIDE))]
    return torch.from_numpy(ends[longest] / size * [width, height]).flatten(1)


def edges_loss(values: Tensor, camera: Camera, edges: Tensor) -> Tensor:
    """Return the negative log-likelihood (...) of `values` (..., U), whose `camera` this is."""
    scene, runs = named(values), edges[:, 2:] - edges[:, :2]
    lengths = runs.norm(dim=1, keepdim=True)
    along = runs / lengths
    rays, slopes = cast_rays(camera, edges[:, :2] + runs / 2, 3)
    # The normals of the planes through the camera's centre that hold an edge, and the line across it.
    turned = slopes @ torch.stack([along, along.flip(1) * along.new_tensor([-1, 1])], 2)
    normals = torch.linalg.cross(rays.unsqueeze(-2), turned.transpose(-1, -2))

    headings = torch.cat([scene["heading"], scene["heading"] + scene["skew"] + math.pi / 2], -1)
    level = (
        normals[..., :1] * headings.cos()[..., None, None, :] + normals[..., 1:2] * headings.sin()[..., None, None, :]
    )
    off, on = torch.cat([level, normals[..., 2:].expand(*level.shape[:-1], 1)], -1).square().unbind(-2)
    noise = scene["edge_noise"].exp().unsqueeze(-1) * (1 + (_LONG * camera.size.max() / lengths).square()).sqrt()
    built = _SHARE * _bell(off / (off + on + 1e-30), noise).sum(-1)
    overlaid = _OVERLAY_SHARE * _bell(along.square(), noise.new_tensor(_OVERLAY_NOISE)).sum(-1)
    return -_WEIGHT * (built + overlaid + (1 - 3 * _SHARE - 2 * _OVERLAY_SHARE)).log().sum(-1)


def _bell(squared_angles: Tensor, noise: Tensor) -> Tensor:
    """Return the density of small angles as a multiple of the uniform one: Student's t with three degrees."""
    return 2 / (math.sqrt(3) * noise) / (1 + squared_angles / (3 * noise.square())).square()

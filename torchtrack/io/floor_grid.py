"""Draw a camera's floor over a frame, for judging a calibration by eye."""

import math

import cv2
import numpy as np
import torch
from torch import Tensor

from torchtrack.geometry.camera import Camera, project, resize_camera
from torchtrack.io.drawing import blank_image, draw_label
from torchtrack.io.video import Image

_SIDE = 1280  # pixels along the picture's longer side
_MOST_CELLS = 40  # along the grid's longer side
_GRID, _POLES = (90, 255, 120), (255, 210, 60)


def draw_floor(image: Image | None, camera: Camera, places: Tensor, stature: float) -> Image:
    """Draw a grid around the `places` (N, 2) where people were, and poles of their `stature` on some of them."""
    camera = resize_camera(camera, (camera.size * _SIDE / camera.size.max()).round())
    width, height = camera.size.int().tolist()
    picture = (
        blank_image((width, height)) if image is None else np.asarray(cv2.resize(image, (width, height)), np.uint8)
    )
    low, high = places.quantile(0.02, 0) - 2, places.quantile(0.98, 0) + 2
    cell = next((one for one in (1, 2, 5, 10, 20) if (high - low).max() <= _MOST_CELLS * one), 50)
    xs, ys = (cell * torch.arange(math.floor(a / cell), math.ceil(b / cell) + 1).to(places) for a, b in zip(low, high))
    knots = torch.cartesian_prod(xs, ys, places.new_zeros(1)).view(len(xs), len(ys), 3)
    _draw_lines(picture, camera, knots[1:], knots[:-1], _GRID, 1)
    _draw_lines(picture, camera, knots[:, 1:], knots[:, :-1], _GRID, 1)
    feet = torch.nn.functional.pad(places[:: 1 + len(places) // 12], [0, 1])
    _draw_lines(picture, camera, feet, feet + feet.new_tensor([0, 0, stature]), _POLES, 2)
    draw_label(picture, f"Cells of {cell} m, poles of {stature:.2f} m", (0, 0), (220, 220, 220), 0.7)
    return picture


def _draw_lines(
    picture: Image, camera: Camera, starts: Tensor, ends: Tensor, colour: tuple[int, int, int], thickness: int
) -> None:
    """Draw lines between world points (..., 3), in pieces, since a lens bends them."""
    along = torch.linspace(0, 1, 5).to(starts).view(5, 1, 1)
    pixels, _, valid = project(camera, starts.flatten(0, -2).lerp(ends.flatten(0, -2), along))
    pieces = torch.stack([pixels[1:], pixels[:-1]], 2)[valid[1:] & valid[:-1]]
    sixteenths = (16 * pieces.clamp(-1e4, 1e4)).round().int().numpy()
    cv2.polylines(picture, list(sixteenths), False, colour, thickness, cv2.LINE_AA, 4)

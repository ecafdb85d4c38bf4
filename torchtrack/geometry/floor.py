"""A grid over a rectangle of floor. An `area` is (..., 4): x0, y0, x1, y1 in metres; rows run along y."""

import torch
from torch import Tensor

from torchtrack.geometry.camera import Camera, camera_centres
from torchtrack.geometry.standing import MEAN_HEIGHT, person_boxes, share_in_view


def cell_centres(area: Tensor, cells: int) -> Tensor:
    """Return the places (..., cells * cells, 2) of a square grid's cells, row by row."""
    steps = (torch.arange(cells, device=area.device, dtype=area.dtype) + 0.5) / cells
    shares = torch.stack([steps.repeat(cells), steps.repeat_interleave(cells)], 1)
    return area[..., None, :2] + shares * (area[..., None, 2:] - area[..., None, :2])


def coverage(cameras: Camera, places: Tensor, least_size: float = 0.08, height: float = MEAN_HEIGHT) -> Tensor:
    """Return how much of a person at each of `places` (..., N, 2) each of `cameras` (..., C) sees, (..., C, N).

    Someone under `least_size` image heights counts as not seen.
    """
    people = torch.cat([places, torch.full_like(places[..., :1], height)], -1).unsqueeze(-3)
    boxes, in_front = person_boxes(cameras, people)
    return share_in_view(cameras, boxes, in_front) * (
        boxes[..., 3] - boxes[..., 1] > least_size * cameras.size[..., 1:]
    )


def watched_area(cameras: Camera, margin: float = 0.7) -> Tensor:
    """Return the area (..., 4) around the floor that most of the `cameras` (..., C) see well."""
    centres = camera_centres(cameras)[..., :2]
    area = torch.cat([centres.amin(-2) - 50, centres.amax(-2) + 50], -1)
    for _ in range(2):  # the second pass has smaller cells
        places = cell_centres(area, 96)
        seen_by = coverage(cameras, places).sum(-2)
        watched = (seen_by >= 0.6 * seen_by.amax(-1, keepdim=True)).unsqueeze(-1)
        border = margin + (area[..., 2:] - area[..., :2]) / 96
        low, high = torch.where(watched, places, 1e9).amin(-2), torch.where(watched, places, -1e9).amax(-2)
        area = torch.cat([low - border, high + border], -1)
    return area

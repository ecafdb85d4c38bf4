"""Where the cascade looks. A window is a row of centre x, centre y and height, and holds a lattice of square cells.

Level lines are equally wide at any scale, so a tall person is sought in a smaller copy of the frame: an octave.
"""

import math

import torch
from torch import Tensor

from torchtrack.features.line_histograms import sum_rectangles
from torchtrack.geometry.camera import Camera, back_project
from torchtrack.geometry.standing import MEAN_HEIGHT, person_boxes

ROWS, COLUMNS = 20, 12  # cells, with a margin around the body
BODY_ROWS, BODY_COLUMNS = 16, 6
SHORTEST, TALLEST = 24.0, 84.0  # pixels, in an octave
_SCALE_STEP = 1.12
_STRIDES = (1 / 14, 1 / 10)  # of the height
_LEAST_MOTION = 0.04  # the mean vote in the body
_HEIGHT_TOLERANCE = 1.35  # the factor by which a window may differ from a person of mean height


def octave_ranges(rows: int, tallest: float) -> list[tuple[float, float]]:
    """Return the least and most height of the windows in each octave of a working image, in that octave's pixels."""
    tallest = max(min(tallest or math.inf, 1.1 * rows), SHORTEST)
    count = 1 + max(0, math.ceil(math.log2(tallest / TALLEST)))
    return [(TALLEST / 2 if level else SHORTEST, min(TALLEST, tallest / 2**level)) for level in range(count)]


def scan(rows: int, columns: int, heights: tuple[float, float]) -> Tensor:
    """Return all windows (N, 3) with their centres in an image."""
    grids = []
    for step in range(1 + int(math.log(heights[1] / heights[0], _SCALE_STEP))):
        height = heights[0] * _SCALE_STEP**step
        x, y = (torch.arange(0, side, height * stride) for side, stride in zip((columns, rows), _STRIDES))
        grids.append(torch.cartesian_prod(y, x, torch.tensor([height]))[:, [1, 0, 2]])
    return torch.cat(grids)


def to_boxes(windows: Tensor) -> Tensor:
    """Return the xyxy box of each window's body."""
    half = windows[:, 2:] * windows.new_tensor([BODY_COLUMNS / BODY_ROWS / 2, 0.5])
    return torch.cat([windows[:, :2] - half, windows[:, :2] + half], 1)


def around(boxes: Tensor) -> Tensor:
    """Return the window with each xyxy box's centre and height."""
    return torch.cat([(boxes[:, :2] + boxes[:, 2:]) / 2, boxes[:, 3:] - boxes[:, 1:2]], 1)


def could_stand(boxes: Tensor, camera: Camera) -> Tensor:
    """Tell which xyxy `boxes` are about as tall as a person whose feet are there."""
    camera, boxes = Camera(*(field.double() for field in camera)), boxes.double()
    feet = torch.stack([(boxes[:, 0] + boxes[:, 2]) / 2, boxes[:, 3]], 1)
    places, _, on_floor = back_project(camera, feet, feet.new_zeros(len(feet), 2, 2))
    expected, in_front = person_boxes(camera, torch.nn.functional.pad(places, [0, 1], value=MEAN_HEIGHT))
    ratio = (boxes[:, 3] - boxes[:, 1]) / (expected[:, 3] - expected[:, 1])
    return on_floor & in_front & (ratio.log().abs() < math.log(_HEIGHT_TOLERANCE))


def corner_points(rectangles: Tensor) -> Tensor:
    """Return the lattice's points (..., 4) at the corners of xyxy `rectangles` (..., 4), which are in cells."""
    return rectangles[..., [1, 1, 3, 3]] * (COLUMNS + 1) + rectangles[..., [0, 2, 0, 2]]


def locate(windows: Tensor, points: Tensor, rows: int, columns: int) -> Tensor:
    """Return the rows (N, ...) of an image's flat integral at each window's lattice `points` (...)."""
    cell = windows[:, 2:] / BODY_ROWS
    x, y = (
        torch.addcmul(centre + 0.5, cell, torch.arange(cells + 1, device=cell.device) - cells / 2).clamp(0, side).int()
        for centre, cells, side in ((windows[:, :1], COLUMNS, columns), (windows[:, 1:2], ROWS, rows))
    )
    flat = points.flatten()
    index = (y * (columns + 1)).T.contiguous()[flat // (COLUMNS + 1)] + x.T.contiguous()[flat % (COLUMNS + 1)]
    return index.T.reshape(len(windows), *points.shape)


def read_roots(integral: Tensor, windows: Tensor, rectangles: Tensor) -> Tensor:
    """Return the `roots` (N, ..., C) of the histograms in each window's `rectangles` (..., 4)."""
    corners = locate(windows, corner_points(rectangles), integral.size(0) - 1, integral.size(1) - 1)
    sums = sum_rectangles(integral.flatten(0, 1), corners)
    cell_areas = (windows[:, 2] / BODY_ROWS).square().view(-1, *[1] * rectangles.dim())
    return roots(sums, cell_areas * cells_in(rectangles).unsqueeze(-1))


def cells_in(rectangles: Tensor) -> Tensor:
    return (rectangles[..., 2:] - rectangles[..., :2]).prod(-1)


def roots(sums: Tensor, areas: Tensor) -> Tensor:
    """Return the square roots of the mean votes. The offset hides the rounding of a large integral."""
    return (sums / areas).add_(1e-3).sqrt_()


class Grid:
    """Windows in images of one size, and the first test of the cascade: that anything moves in them."""

    def __init__(self, windows: Tensor, rows: int, columns: int) -> None:
        left, top = (COLUMNS - BODY_COLUMNS) // 2, (ROWS - BODY_ROWS) // 2
        body = torch.tensor([left, top, COLUMNS - left, ROWS - top], device=windows.device)
        self.windows = windows
        self._corners = locate(windows, corner_points(body), rows, columns).T.contiguous()
        self._least = _LEAST_MOTION * windows[:, 2].square() * BODY_COLUMNS / BODY_ROWS

    def moving(self, integral: Tensor) -> Tensor:
        return self.windows[self.moves(integral)]

    def moves(self, integral: Tensor) -> Tensor:
        """Tell which windows have enough moving lines in an `integral` (H + 1, W + 1, C)."""
        total = integral.flatten(0, 1) @ integral.new_ones(integral.size(2))
        first, second, third, fourth = total.index_select(0, self._corners.flatten()).view(4, -1)
        return fourth - third - second + first > self._least

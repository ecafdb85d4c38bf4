"""Where the cascade looks. A window is a row of centre x, centre y and height, and holds a lattice of square cells.

Level lines are equally wide at any scale, so a tall person is sought in a smaller copy of the frame: an octave.
"""

import math

import torch
from torch import Tensor

from torchtrack.detectors.cascade import sizes
from torchtrack.features.line_histograms import sum_rectangles
from torchtrack.geometry import standing
from torchtrack.geometry.camera import Camera, back_project


def octave_ranges(rows: int, tallest: float) -> list[tuple[float, float]]:
    """Return the least and most height of the windows in each octave of a working image, in that octave's pixels."""
    tallest = max(min(tallest if tallest > 0 else math.inf, 1.1 * rows), sizes.SHORTEST)
    count = 1 + max(0, math.ceil(math.log(tallest / sizes.TALLEST, 2.0)))
    least = [sizes.SHORTEST] + [sizes.TALLEST / 2] * (count - 1)
    return [(least[level], min(sizes.TALLEST, tallest / 2**level)) for level in range(count)]


def scan(rows: int, columns: int, heights: tuple[float, float]) -> Tensor:
    """Return all windows (N, 3) with their centres in an image."""
    grids = []
    for step in range(1 + int(math.log(heights[1] / heights[0], sizes.SCALE_STEP))):
        height = heights[0] * sizes.SCALE_STEP**step
        x, y = torch.arange(0, columns, height * sizes.STRIDE_ACROSS), torch.arange(0, rows, height * sizes.STRIDE_DOWN)
        grids.append(
            torch.stack(torch.broadcast_tensors(x, y.unsqueeze(1), torch.full_like(x, height)), 2).flatten(0, 1)
        )
    return torch.cat(grids)


def to_boxes(windows: Tensor) -> Tensor:
    """Return the xyxy box of each window's body."""
    half = torch.cat([windows[:, 2:] * (sizes.BODY_COLUMNS / sizes.BODY_ROWS / 2), windows[:, 2:] / 2], 1)
    return torch.cat([windows[:, :2] - half, windows[:, :2] + half], 1)


def around(boxes: Tensor) -> Tensor:
    """Return the window with each xyxy box's centre and height."""
    return torch.cat([(boxes[:, :2] + boxes[:, 2:]) / 2, boxes[:, 3:] - boxes[:, 1:2]], 1)


def could_stand(boxes: Tensor, camera: Camera) -> Tensor:
    """Tell which xyxy `boxes` are about as tall as a person whose feet are there."""
    focal, principal, pose, distortion, size, reach = [field.double() for field in list(camera)]
    camera, boxes = Camera(focal, principal, pose, distortion, size, reach), boxes.double()
    feet = torch.stack([(boxes[:, 0] + boxes[:, 2]) / 2, boxes[:, 3]], 1)
    places, _, on_floor = back_project(camera, feet, feet.new_zeros(len(feet), 2, 2))
    expected, in_front = standing.person_boxes(
        camera, torch.nn.functional.pad(places, [0, 1], value=standing.MEAN_HEIGHT)
    )
    ratio = (boxes[:, 3] - boxes[:, 1]) / (expected[:, 3] - expected[:, 1])
    return on_floor & in_front & (ratio.log().abs() < math.log(sizes.HEIGHT_TOLERANCE))


def corner_points(rectangles: Tensor) -> Tensor:
    """Return the lattice's points (..., 4) at the corners of xyxy `rectangles` (..., 4), which are in cells."""
    return (rectangles[..., 1::2, None] * (sizes.COLUMNS + 1) + rectangles[..., None, ::2]).flatten(-2)


def locate(windows: Tensor, points: Tensor, rows: int, columns: int) -> Tensor:
    """Return the rows (N, ...) of an image's flat integral at each window's lattice `points` (...)."""
    cell = windows[:, 2:] / sizes.BODY_ROWS
    x, y = _edges(windows[:, :1], cell, sizes.COLUMNS, columns), _edges(windows[:, 1:2], cell, sizes.ROWS, rows)
    flat = points.flatten()
    index = (y * (columns + 1)).T.contiguous()[flat // (sizes.COLUMNS + 1)] + x.T.contiguous()[
        flat % (sizes.COLUMNS + 1)
    ]
    return index.T.unflatten(1, points.shape).contiguous()


def _edges(centre: Tensor, cell: Tensor, cells: int, side: int) -> Tensor:
    steps = torch.arange(cells + 1, device=cell.device) - cells / 2
    return torch.addcmul(centre + 0.5, cell, steps).clamp(0, side).int()


def read_roots(integral: Tensor, windows: Tensor, rectangles: Tensor) -> Tensor:
    """Return the `roots` (N, ..., C) of the histograms in each window's `rectangles` (..., 4)."""
    corners = locate(windows, corner_points(rectangles), integral.size(0) - 1, integral.size(1) - 1)
    sums = sum_rectangles(integral.flatten(0, 1), corners)
    cell_areas = (windows[:, 2] / sizes.BODY_ROWS).square().view([-1] + [1] * rectangles.dim())
    return roots(sums, cell_areas * cells_in(rectangles).unsqueeze(-1))


def cells_in(rectangles: Tensor) -> Tensor:
    return (rectangles[..., 2:] - rectangles[..., :2]).prod(-1)


def roots(sums: Tensor, areas: Tensor) -> Tensor:
    """Return the square roots of the mean votes. The offset hides the rounding of a large integral."""
    return (sums / areas).add_(1e-3).sqrt_()


class Grid:
    """Windows in images of one size, and the first test of the cascade: that anything moves in them."""

    def __init__(self, windows: Tensor, rows: int, columns: int) -> None:
        left, top = (sizes.COLUMNS - sizes.BODY_COLUMNS) // 2, (sizes.ROWS - sizes.BODY_ROWS) // 2
        body = torch.tensor([left, top, sizes.COLUMNS - left, sizes.ROWS - top], device=windows.device)
        self.windows = windows
        self._corners = locate(windows, corner_points(body), rows, columns).T.contiguous()
        self._least = sizes.LEAST_MOTION * windows[:, 2].square() * sizes.BODY_COLUMNS / sizes.BODY_ROWS

    def moving(self, integral: Tensor) -> Tensor:
        return self.windows[self.moves(integral)]

    def moves(self, integral: Tensor) -> Tensor:
        """Tell which windows have enough moving lines in an `integral` (H + 1, W + 1, C)."""
        total = integral.flatten(0, 1) @ integral.new_ones(integral.size(2))
        first, second, third, fourth = total.index_select(0, self._corners.flatten()).view(4, -1).unbind(0)
        return fourth - third - second + first > self._least

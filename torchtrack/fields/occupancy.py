"""The locus-based occupancy map (Hu, Mutlu and Lanz 2013, algorithm 1)."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.geometry.body import BodyLocus
from torchtrack.geometry.camera import Camera, camera_centres, cast_rays
from torchtrack.tensors import scalar


def scatter_bilinear(x: Tensor, y: Tensor, weights: Tensor, cells: int) -> Tensor:
    """Add `weights` (B, N) to a grid (B, cells, cells) at the fractional cells `x` and `y`. Those outside are lost."""
    side = cells + 3  # a border takes whatever falls outside
    x, y = (x + 1).clamp(0, cells + 1), (y + 1).clamp(0, cells + 1)
    left, top = x.detach().floor(), y.detach().floor()
    lower, index = weights * (y - top), (top * side + left).long()
    rows = torch.stack([weights - lower, lower], 1)
    right = rows * (x - left).unsqueeze(1)
    corners = torch.cat([rows - right, right], 1)
    sums = weights.new_zeros(weights.size(0), 4, side * side).scatter_add(
        2, index.unsqueeze(1).expand_as(corners), corners
    )
    top_left, bottom_left, top_right, bottom_right = sums.view(-1, 4, side, side).unbind(1)
    on_the_left = top_left[:, 1:] + bottom_left[:, :-1]
    on_the_right = top_right[:, 1:] + bottom_right[:, :-1]
    return (on_the_left[..., 1:] + on_the_right[..., :-1])[:, :cells, :cells]


class OccupancyMap(nn.Module):
    """Add up, on the floor, every place where a person could stand to cause each motion edge (equations 8 and 9).

    Three things differ from the paper. The map is not normalised to sum to 1: each pixel weighs as much as the outline
    that it stands for, so that a threshold means the same for any number of people at any distance. Of a locus's
    two branches, the one that puts the body on the side of the edge where the motion is weighs more. And since one
    person causes each edge, its vote is cast again, mostly where the map is highest along its locus. That fades the
    false modes where the loci of different people cross.

    Args:
        cells: Along each side of the grid.
        edge_pixels: How many of each camera's edge pixels vote. Where there are more, an even sample does.
        refinements: How often the votes are cast again; 0 gives the paper's plain sum.
    """

    def __init__(self, cells: int = 128, edge_pixels: int = 600, refinements: int = 1) -> None:
        super().__init__()
        self.cells = cells
        self.edge_pixels = edge_pixels
        self.refinements = refinements
        self.locus = BodyLocus()
        self.bandwidth = scalar(0.11)  # metres, the Gaussian kernel's standard deviation

    def forward(self, cameras: Camera, area: Tensor, moving: Tensor, edges: Tensor) -> Tensor:
        """Return the map (B, cells, cells) over `area` (B, 4), in metres of outline, summed over `cameras` (B, C).

        `moving` and `edges` are (B, C, H, W) from `MotionEdges`, at any scale of the cameras' images.
        """
        rows, columns = edges.size(2), edges.size(3)
        index, strength = self._sample(edges.flatten(2))
        scale = torch.stack([cameras.size[..., 0] / columns, cameras.size[..., 1] / rows], -1).unsqueeze(2)
        column, row = index % columns, torch.div(index, columns, rounding_mode="floor")
        rays, derivatives = cast_rays(cameras, (torch.stack([column, row], -1) + 0.5) * scale, 3)
        places, distance, touches = self.locus(camera_centres(cameras).unsqueeze(2), rays)

        # A sample stands for a stretch of its ray, and a pixel for a stretch of outline.
        level = (rays[..., :2].square().sum(-1) + 1e-12).sqrt()
        stretch = (self.locus.spacing * level / rays[..., 2].abs().clamp_min(1e-6)).clamp_max(0.5)
        pixel_size = scale[..., 1] / cameras.focal[..., 1:] / level
        weights = (strength * stretch * pixel_size).unsqueeze(3) * distance * touches

        beside = [
            moving.flatten(2).gather(2, row * columns + (column + shift).clamp(0, columns - 1)) for shift in (-2, 2)
        ]
        upright = derivatives[..., 0, 0] * rays[..., 1] > derivatives[..., 1, 0] * rays[..., 0]
        lean = torch.where(upright, beside[0] - beside[1], beside[1] - beside[0]).unsqueeze(3)
        sides = (torch.cat([lean, -lean], 3) + 0.25).clamp(0, 1)

        weights = (sides.unsqueeze(4) * weights.unsqueeze(3)).flatten(3).flatten(1, 2)
        shares = (places - area[:, None, None, None, :2, None]) / (area[:, 2:] - area[:, :2])[
            :, None, None, None, :, None
        ]
        grid = (2 * shares - 1).transpose(4, 5).flatten(3, 4).flatten(1, 2)
        x, y = (self.cells * (grid.flatten(1, 2) + 1) / 2 - 0.5).unbind(2)
        across, down = self._kernels((area[:, 2:] - area[:, :2]) / self.cells).unbind(1)
        down = down / (2.507 * self.bandwidth)  # so that a line of votes reads as its density
        occupancy = down @ scatter_bilinear(x, y, weights.flatten(1), self.cells) @ across
        for _ in range(self.refinements):
            along = F.grid_sample(occupancy.unsqueeze(1), grid, align_corners=False).squeeze(1) * weights.sign()
            renewed = weights * (along / (along.amax(2, keepdim=True) + 1e-6)).square()
            occupancy = down @ scatter_bilinear(x, y, renewed.flatten(1), self.cells) @ across
        return occupancy

    def _sample(self, edges: Tensor) -> tuple[Tensor, Tensor]:
        """Pick pixels (B, C, N) from `edges` (B, C, pixels), evenly by strength, and what each stands for."""
        cumulative = edges.detach().cumsum(2)
        total = cumulative[..., -1:]
        steps = (torch.arange(self.edge_pixels, device=edges.device, dtype=edges.dtype) + 0.5) / self.edge_pixels
        index = torch.searchsorted(cumulative, steps * total).clamp_max(edges.size(2) - 1)
        if not self.training:
            return index, (total / self.edge_pixels).expand_as(index)
        picked = edges.gather(2, index)
        return index, picked * edges.sum(2, keepdim=True) / (picked.sum(2, keepdim=True) + 1e-6)

    def _kernels(self, cell: Tensor) -> Tensor:
        """Return the matrices (B, 2, cells, cells) that smooth along x and along y."""
        index = torch.arange(self.cells, device=cell.device, dtype=cell.dtype)
        metres = (index.unsqueeze(1) - index) * cell[..., None, None]
        return torch.exp(-0.5 * (metres / self.bandwidth).square().clamp_max(60.0))

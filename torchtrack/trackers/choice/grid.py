"""Where hypotheses start: a grid on the floor, filtered by the foreground (section 6.1)."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.geometry.camera import Camera, camera_centres
from torchtrack.geometry.floor import cell_centres
from torchtrack.geometry.standing import person_boxes, share_in_view
from torchtrack.tensors import add_constants, exportable, pick_rows
from torchtrack.trackers.choice.patches import cell_means

_LATTICE = 256  # points along each side of the square from which a camera's grid is taken


@exportable
class Grid(NamedTuple):
    places: Tensor  # (B, C, G, 2) metres
    boxes: Tensor  # (B, C, G, 4) of a person there, in shares of the image
    margins: Tensor  # (B, C, G) from the box to the border of the view, in shares of the image; -1 is padding


def relative_boxes(cameras: Camera, places: Tensor, height: float) -> tuple[Tensor, Tensor]:
    """Return the boxes (B, C, N, 4) of people at `places` in shares of the image, and whether half of each shows."""
    boxes, in_front = person_boxes(cameras, F.pad(places, [0, 1], value=height))
    return boxes / cameras.size.repeat(1, 1, 2).unsqueeze(2), share_in_view(cameras, boxes, in_front) > 0.5


class FloorGrid(nn.Module):
    """Lay a grid on the floor that each camera sees, and tell how well the foreground fits a person at any place.

    The paper keeps every point that falls on the foreground. We ask for foreground that fills the box from head to
    feet and ends there, which also tells how far away the person is.

    Args:
        spacing: Metres between the points.
        points: For each camera. If it sees more, those nearest to it are kept.
        height: Of a person, in metres.
    """

    across: Tensor
    down: Tensor
    nudges: Tensor

    def __init__(self, spacing: float = 0.5, points: int = 4096, height: float = 1.7) -> None:
        super().__init__()
        self.spacing, self.points, self.height, self.lattice = float(spacing), points, float(height), _LATTICE
        add_constants(self, across=[-0.3, 0.22, 0.78, 1.3], down=[-0.15, 0, 0.2, 0.8, 1, 1.15])
        add_constants(self, nudges=[[spacing * fifths / 5] for fifths in range(-2, 3)])
        # Above, head, trunk, feet and below; each to the left, within and to the right.
        weights = [[0, -0.3, 0], [-0.1, 0.3, -0.1], [-0.15, 0.5, -0.15], [0, 0.35, 0], [0, -0.55, 0]]
        self.silhouette = nn.Parameter(torch.tensor(weights))

    @torch.jit.export
    def lay(self, cameras: Camera) -> Grid:
        reach = self.lattice * self.spacing / 2
        middle = camera_centres(cameras)[..., :2] + 0.8 * reach * cameras.pose[..., 2, :2]
        middle = (middle / self.spacing).round() * self.spacing
        places = cell_centres(torch.cat([middle - reach, middle + reach], 2), self.lattice)
        boxes, seen = relative_boxes(cameras, places, self.height)
        sizes = boxes[..., 3] - boxes[..., 1]
        sizes, index = (sizes * (seen & (sizes > 0.04))).topk(min(self.points, places.size(2)))
        places, boxes = (
            pick_rows(places, index),
            pick_rows(boxes, index),
        )
        # The far end of the grid is a border too.
        beyond_farthest = 1 - sizes.masked_fill(sizes == 0, 1e3).amin(2, True) / sizes.clamp_min(1e-3)
        margins = torch.cat([boxes[..., :2], 1 - boxes[..., 2:], beyond_farthest.unsqueeze(3)], 3).amin(3).relu()
        return Grid(places, boxes, margins.masked_fill(sizes == 0, -1.0))

    @torch.jit.export
    def propose(
        self, cameras: Camera, foreground: Tensor, grid: Grid, due: Tensor, count: int
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return the places, boxes and fits (B, C, count, ...) of the best among the points that are `due` (B, C, G).

        A person is narrower than the grid, so each point moves sideways within its cell to where it fits best.
        """
        fits = self.forward(foreground, grid.boxes).masked_fill(~due, -10.0)
        index = fits.topk(min(count, fits.size(2)))[1]
        sideways = F.normalize(cameras.pose[:, :, 0, :2], dim=2)[:, :, None, None]
        places = (pick_rows(grid.places, index).unsqueeze(3) + self.nudges * sideways).flatten(2, 3)
        boxes, _ = relative_boxes(cameras, places, self.height)
        fits, best = self.forward(foreground, boxes).unflatten(2, [index.size(2), -1]).max(3)
        best = best + self.nudges.size(0) * torch.arange(index.size(2), device=best.device)
        return pick_rows(places, best), pick_rows(boxes, best), fits * due.gather(2, index)

    def forward(self, foreground: Tensor, boxes: Tensor) -> Tensor:
        """Return the fit (B, C, N) of `boxes` to the integral of the `foreground`: 0 on none, and near 1 at best."""
        return (cell_means(foreground, boxes, self.across, self.down).squeeze(2) * self.silhouette).sum([3, 4])

import pytest
import torch
from torch.testing import assert_close

from benchmarks.occupancy import mode_errors
from torchtrack.fields import Peaks
from torchtrack.fields.occupancy import scatter_bilinear
from torchtrack.geometry.floor import cell_centres


def test_scattering_is_the_transpose_of_grid_sample():
    x, y, weights = (torch.rand(3, 2, 200) * 14 - 3).unbind()
    grid = torch.zeros(2, 1, 8, 8, requires_grad=True)
    where = (torch.stack([x, y], 2)[:, None] + 0.5) / 4 - 1
    (torch.nn.functional.grid_sample(grid, where, align_corners=False)[:, 0, 0] * weights).sum().backward()
    assert_close(scatter_bilinear(x, y, weights, 8), grid.grad[:, 0], atol=1e-4, rtol=0)


def test_peaks_lie_between_the_cells_highest_first():
    area, places = torch.tensor([[-2.0, 1, 4, 9]]), torch.tensor([[0.33, 2.71], [2.9, 7.05]])
    bumps = torch.exp(-torch.cdist(cell_centres(area, 40)[0], places).square() / 0.5) @ torch.tensor([1.0, 2.0])
    found, heights = Peaks(count=3)(bumps.view(1, 40, 40), area)
    assert_close(found[0, :2], places.flip(0), atol=0.01, rtol=0)
    assert heights[0].tolist() == pytest.approx([2, 1, 0], abs=0.05)


def test_the_maps_modes_lie_on_the_people(room):
    # In so short a scene, a few steps in which a false mode outranks someone would decide a mean.
    assert (mode_errors(room) < 0.076).mean() > 0.85

import pytest
import torch
import torch.nn.functional as F
from hypothesis import given
from hypothesis import strategies as st

from torchtrack.features.level_lines import Lines, line_votes
from torchtrack.features.shifts import correlate
from torchtrack.fields.corners import CornerField
from torchtrack.fields.gaussian import BoxesToField
from torchtrack.fields.search import FieldSearch

BOXES = torch.tensor([[[30.0, 20, 54, 84], [110, 40, 126, 80]]])


def field_of(boxes):
    return BoxesToField(stride=1, spread=0.2)(boxes, torch.ones(boxes.shape[:2]), 120, 160)


@given(st.floats(-0.5, 0.5), st.floats(-0.25, 0.25))
def test_each_box_finds_its_own_shift(across, down):
    shifts = torch.tensor([[[across, down], [-across, down]]]) * (BOXES[..., 2:] - BOXES[..., :2])
    found, coefficients = FieldSearch()(field_of(BOXES), field_of(BOXES + shifts.repeat(1, 1, 2)), BOXES, 0 * shifts)
    torch.testing.assert_close(found, shifts, atol=0.4, rtol=0)
    assert coefficients.min() > 0.99


def test_the_pyramid_reaches_what_one_level_cannot():
    moved, still = field_of(BOXES + torch.tensor([11.0, 0, 11, 0])), torch.zeros(1, 2, 2)
    assert FieldSearch()(field_of(BOXES), moved, BOXES, still)[0][0, 0, 0].item() == pytest.approx(11, abs=0.3)
    assert FieldSearch(levels=1)(field_of(BOXES), moved, BOXES, still)[0][0, 0, 0] < 7


def test_an_empty_field_leaves_the_guess():
    guesses = torch.randn(1, 2, 2)
    found, coefficients = FieldSearch()(field_of(BOXES), torch.zeros(1, 120, 160), BOXES, guesses)
    torch.testing.assert_close(found, guesses)
    assert coefficients.abs().max() < 1e-3


def test_correlate_equals_a_convolution():
    around, patches = torch.rand(1, 3, 9, 7), torch.rand(1, 3, 5, 3)
    torch.testing.assert_close(correlate(around, patches), F.conv2d(around, patches.transpose(0, 1), groups=3))


def test_the_corner_field_is_the_sum_of_squared_cross_products():
    lines = Lines(10 * torch.rand(1, 1, 7, 7), 6 * torch.rand(1, 1, 7, 7))
    lengths, angles = line_votes(lines.counts)[0, 0, 1:6, 1:6], lines.orientations[0, 0, 1:6, 1:6]
    expected = (lengths * lengths[2, 2] * (angles - angles[2, 2]).sin()).square().sum()
    torch.testing.assert_close(CornerField(sigma=0)(lines)[0, 3, 3], expected)
    assert CornerField()(lines._replace(orientations=torch.ones(1, 1, 7, 7))).max() < 1e-5  # an edge is no corner

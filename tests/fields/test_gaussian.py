import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal
from torch.testing import assert_close

from torchtrack.fields import BoxesToField, FieldToBoxes


def test_the_field_is_a_mixture_of_normal_densities():
    boxes, scores = np.array([[20.0, 10, 60, 110], [45, 30, 75, 100]]), np.array([0.9, 0.4])
    field = BoxesToField(stride=1, density=True)(torch.tensor(boxes[None]), torch.tensor(scores[None]), 120, 100)[0]
    cells = np.dstack(np.meshgrid(np.arange(100), np.arange(120))) + 0.5
    densities = [
        multivariate_normal((box[:2] + box[2:]) / 2, np.diag((0.1 * (box[2:] - box[:2])) ** 2 + 0.25)).pdf(cells)
        for box in boxes
    ]
    np.testing.assert_allclose(field, np.tensordot(scores, densities, 1), atol=1e-12)
    assert field.sum().item() == pytest.approx(scores.sum())


@given(st.floats(1, 158), st.floats(1, 118), st.floats(12, 80), st.floats(12, 200), st.floats(0.05, 1), st.booleans())
def test_a_box_comes_back_from_its_field(x, y, width, height, score, density):
    box = torch.tensor([[[x - width / 2, y - height / 2, x + width / 2, y + height / 2]]], dtype=torch.float64)
    field = BoxesToField(density=density)(box, box.new_tensor([[score]]), 120, 160)
    boxes, scores = FieldToBoxes(density=density, count=3)(field)
    assert_close(boxes[:, :1], box, atol=0.01, rtol=0)
    assert scores[0].tolist() == pytest.approx([score, 0, 0], abs=1e-4)

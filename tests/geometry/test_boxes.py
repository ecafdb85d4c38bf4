import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close
from torchvision.ops import box_iou

from tests.helpers import person, random_boxes
from torchtrack.geometry import Occlusion, pairwise_iou
from torchtrack.geometry.boxes import decode_boxes, encode_boxes, mutual_iou, to_planes


@given(st.integers(0, 1000), st.integers(0, 9), st.integers(0, 9))
def test_iou_equals_torchvisions(seed, rows, columns):
    torch.manual_seed(seed)
    first, second = random_boxes(rows, extent=80), random_boxes(columns, extent=80)
    assert_close(pairwise_iou(first, second), box_iou(first, second))
    assert_close(mutual_iou(to_planes(first)), box_iou(first, first))


def test_empty_boxes_have_no_overlap_and_finite_gradients():
    boxes = torch.full((2, 4), 10.0, requires_grad=True)
    overlap = pairwise_iou(boxes, boxes)
    overlap.sum().backward()
    assert not overlap.any()
    assert boxes.grad.isfinite().all()


def test_codes_decode_to_the_same_boxes():
    planes = to_planes(random_boxes(2, 7))
    assert_close(decode_boxes(encode_boxes(planes)), planes, atol=1e-4, rtol=0)


@pytest.mark.parametrize(("occluder_top", "hidden"), [(120, 0.5 * 0.8), (80, 0.0)])
def test_only_someone_nearer_hides_a_person(occluder_top, hidden):
    boxes, occluders = (to_planes(torch.tensor([[box]])) for box in (person(0), person(20, occluder_top)))
    assert Occlusion()(boxes, occluders, torch.ones(1, 1, 1)).item() == pytest.approx(hidden)

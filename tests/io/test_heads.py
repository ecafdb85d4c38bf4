import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.helpers import person
from torchtrack.io.heads import HeadHider, blur_all, hide_heads

CHECKS = (255 * ((np.indices((16, 16)) // 2).sum(0) % 2))[..., None]


def picture(*lefts):
    """Grey, with the chequered face of `person(left)` for each."""
    image = np.full((288, 384, 3), 60, np.uint8)
    for left in lefts:
        image[100:116, left + 12 : left + 28] = CHECKS
    return image


def detail(image, left):
    """The share of that face's pattern that is left."""
    return abs((image[100:116, left + 12 : left + 28] * (CHECKS / 255 - 0.5)).mean()) / (255 / 4)


def test_a_head_goes_and_the_rest_stays():
    image = picture(50, 200)
    image[150:200, 50:90] = np.random.default_rng(0).integers(0, 255, (50, 40, 3))
    hidden = hide_heads(image, [person(50)])
    assert (detail(image, 50), detail(hidden, 50), detail(hidden, 200)) == pytest.approx((1, 0, 1), abs=0.02)
    assert (hidden[140:] == image[140:]).all()


def test_the_head_may_be_anywhere_in_a_wide_box_a_crowd_or_a_picture_without_boxes():
    assert detail(hide_heads(picture(50), [[55, 80, 160, 120]]), 50) < 0.02
    assert detail(hide_heads(picture(50), [], crowds=[[55, 0, 90, 120]]), 50) < 0.02
    assert detail(blur_all(picture(50)), 50) < 0.02
    assert blur_all(picture(50)[..., 0]).shape == (288, 384)


def test_someone_who_stands_and_is_missed_stays_hidden_for_a_while():
    hider = HeadHider()
    left = [detail(hider(picture(50), step / 10, [], [] if step else [person(50)]), 50) for step in range(25)]
    assert max(left[:20]) < 0.02
    assert left[-1] == 1


def test_someone_who_walks_in_is_hidden_before_any_detection():
    hider = HeadHider()
    hider(picture(), 0.0, [], [])
    assert max(detail(hider(picture(5 * step), step / 10, [], []), 5 * step) for step in range(1, 40)) < 0.05


@pytest.mark.parametrize(("found", "sharp"), [(None, 0), ([], 1)])
def test_when_everything_moves_only_a_detector_keeps_the_picture_sharp(found, sharp):
    hider = HeadHider()
    hider(255 - picture(), 0.0, [], found)
    assert detail(hider(picture(50), 0.1, [], found), 50) == pytest.approx(sharp, abs=0.02)


@given(st.lists(st.tuples(*[st.floats(width=32) | st.floats(-20, 60)] * 4), max_size=4), st.integers(1, 40))
def test_any_box_leaves_a_plain_picture_as_it_is(boxes, rows):
    image, hider = np.full((rows, 30, 3), 90, np.uint8), HeadHider()
    assert all((hider(image, time, boxes, boxes) == 90).all() for time in (0.0, 0.1))

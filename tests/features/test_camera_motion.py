import cv2
import numpy as np
import pytest
import torch

from tests.helpers import texture
from torchtrack.features import CameraMotion, make_thumbnails

WIDTH, HEIGHT = 640, 360
CORNERS = np.array([[0, 0, 1], [WIDTH, 0, 1], [0, HEIGHT, 1], [WIDTH, HEIGHT, 1]]).T
STILL = np.eye(2, 3)


def error_in_pixels(previous, current, expected, people=()):
    thumbnails = [make_thumbnails(image[None]) for image in (previous, current)]
    found = CameraMotion()(*thumbnails, torch.tensor([[WIDTH, HEIGHT]]).float(), torch.tensor(people).view(1, -1, 4))
    return np.abs((found[0].numpy() - expected) @ CORNERS).max()


def warp(image, matrix):
    warped = cv2.warpAffine(image.permute(1, 2, 0).numpy(), matrix, (WIDTH, HEIGHT), borderMode=cv2.BORDER_REFLECT)
    return torch.from_numpy(warped).permute(2, 0, 1)


@pytest.mark.parametrize(("shift", "degrees", "zoom"), [((0, 0), 0, 1), ((35, -12), 0, 1), ((-6, 4), 2, 1.03)])
def test_finds_a_known_motion_despite_a_change_of_exposure(shift, degrees, zoom):
    matrix = cv2.getRotationMatrix2D((WIDTH / 2, HEIGHT / 2), degrees, zoom)
    matrix[:, 2] += shift
    image = texture(HEIGHT, WIDTH)
    assert error_in_pixels(image, 0.9 * warp(image, matrix) + 0.03, matrix) < 0.7


def test_people_who_fill_the_view_are_not_taken_for_the_camera():
    previous = texture(HEIGHT, WIDTH)
    current = previous.clone()
    current[:, :, 100:540] = previous[:, :, 92:532]
    assert error_in_pixels(previous, current, STILL) > 4
    assert error_in_pixels(previous, current, STILL, people=[[85.0, -10, 555, HEIGHT + 10]]) < 0.7


@pytest.mark.parametrize(
    "current", [torch.zeros(3, HEIGHT, WIDTH), texture(HEIGHT, WIDTH, seed=1)], ids=["dark", "cut"]
)
def test_frames_that_cannot_be_aligned_stand_still(current):
    assert error_in_pixels(texture(HEIGHT, WIDTH), current, STILL) < 0.01

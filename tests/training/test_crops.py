from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from tests.pictures import bar_pictures, save, write_yolo
from torchtrack.io.labels import LabelledImage, read_labels
from torchtrack.metrics.detection import Verdicts
from torchtrack.training.detection.crops import Crops
from torchtrack.training.detection.cutouts import cut_out_people
from torchtrack.training.detection.judging import fit_calibration
from torchtrack.training.detection.splits import hold_out

NOBODY = np.zeros((0, 4))


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    folder = write_yolo(tmp_path_factory.mktemp("bars"), bar_pictures(5))
    return read_labels(folder, folder).train


@pytest.mark.parametrize(
    "cutouts", [[], [np.dstack([np.zeros((30, 12, 3), np.uint8), np.full((30, 12), 255, np.uint8)])]]
)
@given(seed=st.integers(0, 2**32))
def test_the_boxes_of_a_crop_lie_on_its_dark_bars(images, cutouts, seed):
    pixels, targets, _ = Crops(images, 2, 64, 576, 40, 1.7, cutouts)[seed]
    cells = torch.arange(64) + 0.5
    for image, boxes, people, ignored in zip(pixels, *targets):

        def covered(chosen, margin, boxes=boxes):
            inside = (cells > boxes[chosen, :2, None] - margin) & (cells < boxes[chosen, 2:, None] + margin)
            return (inside[:, 1, :, None] & inside[:, 0, None]).any(0)

        dark = image.float().mean(0) < 95
        assert dark[covered(people, -1.1)].all()
        assert not dark[~covered(people | ignored, 1.1)].any()


@given(st.lists(st.integers(1, 400), min_size=1, max_size=3), st.sampled_from([None, 7, 30]))
def test_validation_frames_are_not_beside_training_frames(lengths, fps):
    images = [
        LabelledImage(Path(f"{group}-{n}"), (9, 9), NOBODY, NOBODY, str(group), fps and n / fps, n)
        for group, length in enumerate(lengths)
        for n in range(length)
    ]
    train, validation = hold_out(images)
    assert len(train) >= 0.5 * len(images)
    assert validation or len(images) == 1
    for group, length in enumerate(lengths):
        if length >= 6:
            last = max(image.number for image in train if image.group == str(group))
            first = min(image.number for image in validation if image.group == str(group))
            assert first - last >= min(2 * (fps or 30), 0.18 * length)


@pytest.mark.parametrize("moving", [False, True])
def test_people_are_cut_out_of_a_fixed_cameras_frames_alone(tmp_path, moving):
    images, random = [], np.random.default_rng(0)
    background = random.integers(100, 255, (60, 120, 3), dtype=np.uint8)
    for index in range(9):
        pixels, left = np.roll(background, 5 * index * moving, 1), 5 + 11 * index
        pixels[10:50, left + 2 : left + 8] = 10
        save(path := tmp_path / f"{index}.png", pixels)
        images.append(LabelledImage(path, (120, 60), np.array([[left - 1, 8.0, left + 11, 52]]), NOBODY, ""))
    cutouts = cut_out_people(images)
    assert len(cutouts) == (0 if moving else 9)
    assert all((cutout[cutout[..., 3] == 255, :3] == 10).all() for cutout in cutouts)


def test_calibration_recovers_a_known_line():
    random = np.random.default_rng(0)
    odds = random.normal(0, 3, 20_000)
    right = random.random(len(odds)) < 1 / (1 + np.exp(-(0.6 * odds - 1)))
    verdicts = Verdicts(1 / (1 + np.exp(-odds)), right[None].astype(np.int8), len(odds))
    assert fit_calibration(verdicts) == pytest.approx((0.6, -1), abs=0.05)

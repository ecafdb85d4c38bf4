import itertools

import pytest
import torch

from torchtrack.features import MotionEdges, SusanEdges
from torchtrack.features.motion_edges import Background


def test_susan_equals_its_definition():
    image, susan = torch.rand(1, 1, 9, 9) / 5, SusanEdges(radius=3.4)
    mask = [(row, column) for row, column in itertools.product(range(-3, 4), repeat=2) if row**2 + column**2 <= 3.4**2]
    area = sum(
        torch.exp(-(((image[0, 0, 4 + row, 4 + column] - image[0, 0, 4, 4]) / 0.045) ** 6)) for row, column in mask
    )
    assert len(mask) == 37
    assert susan(image)[0, 0, 4, 4].item() == pytest.approx(1 - area.item() / (0.75 * 37), abs=1e-5)


def test_only_the_edges_of_what_moved_count():
    before = torch.full((1, 3, 30, 60), 0.5)
    before[..., 10:20, 5:15] = 0.0
    now = before.clone()
    now[..., 10:20, 35:45] = 1.0
    moving, edges = MotionEdges()(Background(before, torch.ones(1, 1, 1, 1)), now)
    assert moving.sum() == 100
    assert edges[0, 0, 15].nonzero().flatten().tolist() == [35, 44]


def test_what_stays_joins_the_background_unless_it_is_a_person():
    stage, images = MotionEdges(), torch.tensor([0.8, 0.8]).expand(1, 3, 1, 2)
    background = Background(torch.full_like(images, 0.5), torch.full((1, 1, 1, 1), 100.0))
    for _ in range(20):
        background = stage.learn(background, images, torch.tensor([0.0, 1.0]), torch.ones(1, 1, 1, 1))
    assert stage(background, images)[0].flatten().tolist() == [0, 1]

import pytest
import torch
from torch.testing import assert_close

from torchtrack.features import ColourDescriptor
from torchtrack.features.colour import soft_histogram
from torchtrack.features.sampling import sample_points

RED, BLUE = (200, 30, 30), (30, 30, 160)


def dressed(*outfits):
    """Return an image of people side by side, each a colour of top and of trousers, and their boxes."""
    image = torch.zeros(1, 3, 100, 40 * len(outfits), dtype=torch.uint8)
    for index, outfit in enumerate(outfits):
        image[0, :, :, 40 * index : 40 * index + 40] = torch.tensor(outfit).repeat_interleave(50, 0).T[..., None]
    return image, torch.tensor([[[40.0 * index, 0, 40 * index + 40, 100] for index in range(len(outfits))]])


def test_sampling_equals_grid_sample():
    images, points = torch.rand(2, 3, 9, 14), torch.rand(2, 50, 2) * 2.4 - 1.2
    expected = torch.nn.functional.grid_sample(images, points[:, None], padding_mode="border", align_corners=False)
    sampled = sample_points(images, (points[..., 0] + 1) * 7, (points[..., 1] + 1) * 4.5)
    assert_close(sampled, expected[:, :, 0].mT)


def test_a_colour_is_shared_between_its_neighbouring_cells():
    counts = soft_histogram(torch.tensor([[0.0, 1.0, 0.125]]), torch.tensor([2.0]), bins=3).view(3, 3, 3)
    assert counts[0, 2].tolist() == [1.5, 0.5, 0.0]
    assert counts.sum() == 2


def test_the_same_clothes_agree_and_swapped_ones_do_not():
    dimmer = tuple(tuple(round(0.9 * value) for value in colour) for colour in (RED, BLUE))
    own, in_shade, swapped = ColourDescriptor()(*dressed((RED, BLUE), dimmer, (BLUE, RED)))[0]
    assert own.norm() == pytest.approx(1)
    assert own @ in_shade > 0.9
    assert own @ swapped < 0.1


def test_bytes_and_floats_give_the_same():
    image, boxes = dressed((RED, BLUE))
    assert_close(ColourDescriptor()(image, boxes), ColourDescriptor()(image / 255, boxes))

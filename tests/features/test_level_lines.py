import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from tests.helpers import texture
from torchtrack.features.level_lines import LevelLines, MovementFeatures
from torchtrack.features.line_histograms import LineHistograms, integrate, mirrored_bins, sum_rectangles

STREET = (3 * texture(48, 64) - 1).clamp(0.05, 0.7)[None]


def with_person(image, colour=(0.0, 0.0, 0.0)):
    image = image.clone()
    image[:, :, 10:40, 20:32] = torch.tensor(colour).view(3, 1, 1)
    return image


def watch(features, frames, dt):
    """Return the number of moving lines in each frame."""
    background, totals = features.init_state(1, 48, 64), []
    for frame in frames:
        background, lines = features(background, frame, torch.tensor([dt]))
        totals.append(float(lines.counts.detach().sum()))
    return totals


@given(st.floats(-3.1, 3.1))
def test_a_ramp_has_as_many_lines_as_levels_across_it(angle):
    y, x = torch.meshgrid(torch.arange(9.0), torch.arange(9.0), indexing="ij")
    logs = -0.8 + 0.05 * ((x - 4) * math.cos(angle) + (y - 4) * math.sin(angle))
    counts, orientations = LevelLines()((logs.exp() - 0.1).expand(1, 3, 9, 9))
    assert counts[0, 0, 4, 4].item() == pytest.approx(0.05 / 0.02, rel=1e-3)
    assert orientations[0, 0, 4, 4].item() == pytest.approx(angle, abs=1e-3)


@pytest.mark.parametrize(
    "light",
    [lambda image: 0.5 * image, lambda image: 1.4 * image, lambda image: image**1.4, lambda image: image + 0.2],
    ids=["dimmer", "brighter", "gamma", "haze"],
)
def test_a_change_of_lighting_leaves_it_still_where_intensities_all_differ(light):
    features = MovementFeatures(colour=True)
    relit, entered = (watch(features, [STREET] * 3 + [last], 0.1)[-1] for last in (light(STREET), with_person(STREET)))
    assert relit < 0.02 * entered
    assert (light(STREET) - STREET).abs().sum() > (with_person(STREET) - STREET).abs().sum()


@pytest.mark.parametrize("dt", [0.1, 0.5])
def test_something_that_stops_joins_the_background_after_the_set_time(dt):
    plain, before = torch.full((1, 3, 48, 64), 0.5), round(12 / dt)
    totals = watch(MovementFeatures(settle=4.0), [plain] * before + [with_person(plain)] * round(5 / dt), dt)[before:]
    assert totals[round(2 / dt)] > 0.3 * totals[0] > 0
    assert totals[round(4.2 / dt)] == 0


def test_colour_shows_a_person_whom_grey_hides():
    plain = torch.full((1, 3, 48, 64), 0.4)
    frames = [plain, with_person(plain, (0.6, 0.2, 0.4))]
    assert watch(MovementFeatures(), frames, 0.1)[1] == 0
    assert watch(MovementFeatures(colour=True), frames, 0.1)[1] > 500


@given(st.integers(0, 20), st.integers(0, 20), st.integers(0, 28), st.integers(0, 28))
def test_the_integral_gives_any_rectangles_histogram(top, left, height, width):
    votes = LineHistograms()(LevelLines(colour=True)(STREET))[0].detach()
    corners = torch.tensor([y * 65 + x for y in (top, top + height) for x in (left, left + width)])
    expected = votes[:, top : top + height, left : left + width].sum([1, 2])
    torch.testing.assert_close(sum_rectangles(integrate(votes).flatten(0, 1), corners), expected, atol=1e-3, rtol=1e-4)


def test_a_mirror_swaps_the_bins():
    votes, mirrored = (LineHistograms()(LevelLines(colour=True)(image)) for image in (STREET, STREET.flip(3)))
    torch.testing.assert_close(votes[:, mirrored_bins(10)].flip(3), mirrored, atol=1e-3, rtol=0)

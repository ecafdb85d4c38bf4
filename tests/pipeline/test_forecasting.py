import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from tests.helpers import real_data
from torchtrack import InputError, forecast
from torchtrack.geometry.paths import turned
from torchtrack.io.walks import read_walks
from torchtrack.models import Forecaster
from torchtrack.training.forecasting import constant_velocity_errors, cut_windows, fit_forecaster


def crowd(times=8):
    generator = torch.Generator().manual_seed(0)
    steps = torch.tensor([0.4, 0.1]) + torch.randn(4, times, 2, generator=generator, dtype=torch.float64) / 30
    return torch.randn(4, 1, 2, generator=generator) + steps.cumsum(1)


def test_the_same_history_with_a_different_future_gives_the_same_forecast():
    paths, other = crowd(20), crowd(20)
    other[:, 8:] *= -1
    assert torch.equal(forecast(paths[:, :8]), forecast(other[:, :8]))


@pytest.mark.parametrize(("dt", "seen"), [(0.04, 5), (0.04, 100), (0.4, 2), (0.4, 8), (1.0, 4)])
def test_a_steady_walker_goes_on_at_any_rate(dt, seen):
    steps = round(4 / dt)
    path = torch.tensor([1.2, -0.5]) * dt * torch.arange(seen + steps).view(1, -1, 1)
    assert_close(forecast(path[:, :seen], dt, steps), path[:, seen:], atol=0.2, rtol=0)


@given(st.floats(-180, 180), st.sampled_from([0.0, 5e6]), st.permutations(range(4)))
def test_axes_origin_and_order_do_not_matter(degrees, shift, order):
    def moved(paths):
        return turned(paths[list(order)], torch.tensor(degrees, dtype=torch.float64)) + shift

    assert_close(forecast(moved(crowd())), moved(forecast(crowd())), atol=2e-3, rtol=0)


def test_someone_who_stands_stays():
    assert not forecast(np.zeros((2, 8, 2))).any()
    assert forecast([[[3, 4]]]).tolist() == [[[3, 4]] * 12]
    fidgeting = torch.randn(1, 8, 2) / 30
    assert (forecast(fidgeting) - fidgeting[:, -1]).abs().max() < 0.05


def test_gaps_are_bridged_and_nobody_is_no_error():
    history = torch.tensor([0.5, 0]) * torch.arange(8.0).view(1, 8, 1) + torch.tensor([[[0, 0]], [[0, 1]]])
    gappy = history.clone()
    gappy[0, [0, 1, 4, 7]] = gappy[1] = math.nan
    assert_close(forecast(gappy)[0], forecast(history[:1])[0])
    assert forecast(gappy)[1].isnan().all()
    assert forecast(np.zeros((0, 8, 2))).shape == forecast([]).shape == (0, 12, 2)


def test_samples_follow_their_seed_and_surround_the_one_guess():
    futures = forecast(crowd(), samples=200)
    assert futures.shape == (200, 4, 12, 2)
    assert torch.equal(futures, forecast(crowd(), samples=200))
    assert not torch.equal(futures, forecast(crowd(), samples=200, seed=1))
    off = (futures.mean(0) - forecast(crowd()))[:, -1].norm(dim=1)
    assert (off < 0.5 * futures[:, :, -1].std(0).norm(dim=1)).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"history": np.zeros((8, 2))}, r"must be \(N, T, 2\)"),
        ({"history": [[[0, 0]], [[0, 0], [1, 1]]]}, "NaN where"),
        ({"dt": 0}, "dt must"),
        ({"steps": 1.5}, "steps must"),
        ({"samples": 0}, "samples must"),
        ({"model": "absent.pt"}, "no such file"),
    ],
)
def test_wrong_input_is_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        forecast(**{"history": crowd()} | arguments)


def ratio_to_constant_velocity(windows, model=None):
    errors = torch.cat([(forecast(one[:, :8], model=model) - one[:, 8:]).norm(dim=2).mean(1) for one in windows])
    return errors[windows.isfinite().flatten(2).all(2).flatten()].mean() / constant_velocity_errors(windows).mean()


@pytest.mark.parametrize(("scene", "baseline"), [("biwi_hotel", 0.319), ("eth_obsmat", 0.678)])
def test_the_defaults_beat_constant_velocity_on_scenes_that_they_were_fitted_to(scene, baseline):
    windows = cut_windows(read_walks(real_data(f"walks/{scene}.txt")))
    assert constant_velocity_errors(windows).mean().item() == pytest.approx(baseline, abs=5e-4)
    assert ratio_to_constant_velocity(windows[::10]) < 0.9


def test_fitting_learns_to_average_out_jitter():
    lines = torch.randn(80, 3, 1, 2) * (0.4 * torch.arange(20.0).unsqueeze(1)) + 30 * torch.randn(80, 3, 1, 2)
    windows, model = lines + torch.randn_like(lines) / 20, Forecaster()
    model.jitter_memory.data.fill_(0.3)
    before = ratio_to_constant_velocity(windows[:15], model)
    fit_forecaster(model, [windows[15:]], steps=15)
    assert ratio_to_constant_velocity(windows[:15], model) < 0.8 * before

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from torchtrack.filters import Belief, KalmanFilter

SPEED, PERSISTENCE, DRIFT = np.array([1.25, 0.5]), np.array([2.0, 0.75]), np.array([0.125, 0.25])


def make_filter(coupled):
    return KalmanFilter(SPEED, PERSISTENCE, DRIFT, [0, 0], [1, 1], coupled).double().requires_grad_(False)


def textbook_step(mean, cov, dt, measured, noise):
    """Discretise the differential equation by Van Loan's method, then predict and update with full matrices."""
    dynamics = np.block([[np.zeros((2, 2)), np.eye(2)], [np.zeros((2, 2)), -np.diag(1 / PERSISTENCE)]])
    diffusion = np.diag([*DRIFT**2, *(2 * SPEED**2 / PERSISTENCE)])
    both = expm(np.block([[-dynamics, diffusion], [np.zeros((4, 4)), dynamics.T]]) * dt)
    transition = both[4:, 4:].T
    mean, cov = transition @ mean, transition @ cov @ transition.T + transition @ both[:4, 4:]
    gain = cov[:, :2] @ np.linalg.inv(cov[:2, :2] + noise)
    return mean + gain @ (measured - mean[:2]), cov - gain @ cov[:2]


@pytest.mark.parametrize("coupled", [False, True])
@given(seed=st.integers(0, 1000), dt=st.floats(0, 3))
def test_equals_the_textbook_filter(coupled, seed, dt):
    random = np.random.default_rng(seed)
    root, noise_root = random.normal(size=(4, 4)), random.normal(size=(2, 2))
    pattern = np.ones((2, 2)) if coupled else np.eye(2)
    mean, cov, measured = random.normal(size=4), root @ root.T * np.tile(pattern, (2, 2)), random.normal(size=2)
    noise = (noise_root @ noise_root.T + 0.1 * np.eye(2)) * pattern

    def stored(array):
        return torch.tensor(np.diag(array) if array.ndim == 2 and not coupled else array)[None, ..., None]

    def belief(mean, cov):
        return Belief(*map(stored, (mean[:2], mean[2:], cov[:2, :2], cov[:2, 2:], cov[2:, 2:])))

    elapsed = torch.tensor([[[dt]]], dtype=torch.float64)
    found = make_filter(coupled)(belief(mean, cov), elapsed, stored(np.ones(2)), stored(measured), stored(noise))
    torch.testing.assert_close(found, belief(*textbook_step(mean, cov, dt, measured, noise)))


def test_an_unseen_point_comes_to_rest_and_its_speed_stays_bounded():
    kalman, ones = make_filter(coupled=False), torch.ones(1, 2, 1).double()
    belief = kalman.predict(kalman.init_state(1, 1)._replace(velocity=ones), 1000 * ones[:, :1], ones)
    assert belief.position.flatten().tolist() == pytest.approx(PERSISTENCE)
    assert belief.velocity_cov.flatten().tolist() == pytest.approx(SPEED**2)

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from torchtrack.filters import KalmanFilter, ParticleFilter, Particles, random
from torchtrack.filters.particles import systematic_indices


@pytest.mark.parametrize("soft", [False, True])
def test_equals_the_kalman_filter_on_a_random_walk(soft):
    count, one = 20_000, torch.ones(1, 1, 1)
    kalman, particle_filter = KalmanFilter([0.0], [1.0], [0.5], [0.0], [0.0]), ParticleFilter().train(soft)
    belief = kalman.restart(kalman.init_state(1, 1), one > 0, 0 * one, one, one)
    particles = Particles(torch.randn(1, 1, count, 1), torch.zeros(1, 1, count).log_softmax(2))
    for step, measured in enumerate([0.3, 1.0, 0.8, 1.5, 0.9, 0.4]):
        counter = torch.tensor([step])
        belief = kalman(belief, one, one, measured * one, 0.4 * one)
        moved = particles._replace(states=particles.states + 0.5 * random.normal(counter, 0, particles.states))
        log_likelihood = -0.5 * (moved.states[..., 0] - measured) ** 2 / 0.4
        particles, mean, variance = particle_filter(moved, log_likelihood, random.uniform(counter, 1, one[0]))
        assert mean.item() == pytest.approx(belief.position.item(), abs=0.02)
        assert variance.item() == pytest.approx(belief.position_cov.item(), rel=0.05)


@given(st.integers(0, 1000), st.floats(0, 0.999))
def test_systematic_resampling_draws_each_particle_within_one_of_its_due(seed, offset):
    torch.manual_seed(seed)
    weights = (3 * torch.randn(30).double()).softmax(0)
    drawn = systematic_indices(weights, torch.tensor(offset)).bincount(minlength=30)
    assert (drawn - 30 * weights).abs().max() < 1


def test_soft_resampling_passes_on_the_posteriors_gradient():
    """With a standard normal prior and likelihood, the posterior mean moves half as far as the measurement."""
    measured, states = torch.tensor(0.7, requires_grad=True), torch.randn(1, 1, 50_000, 1)
    prior = Particles(states, torch.zeros(1, 1, 50_000).log_softmax(2))
    resampled, _, _ = ParticleFilter(softness=1.0).train()(
        prior, -0.5 * (states[..., 0] - measured) ** 2, torch.rand(1, 1)
    )
    (resampled.log_weights.exp() * resampled.states[..., 0]).sum().backward()
    assert measured.grad.item() == pytest.approx(0.5, abs=0.02)


def test_random_numbers_are_uniform_and_unrelated_across_steps_and_purposes():
    like = torch.zeros(2, 20_000)
    draws = torch.cat([random.uniform(torch.tensor([7, 8]), purpose, like) for purpose in (0, 1)])
    assert min(stats.kstest(row, "uniform").pvalue for row in draws) > 0.01
    assert (torch.cat([draws, draws.roll(1, 1)]).corrcoef() - torch.eye(8)).abs().max() < 0.03


def test_a_streams_numbers_depend_on_neither_its_batch_nor_the_slots():
    alone = random.uniform(torch.tensor([5]), 0, torch.zeros(1, 3, 4))
    assert torch.equal(random.uniform(torch.tensor([9, 5]), 0, torch.zeros(2, 7, 4))[1:, :3], alone)

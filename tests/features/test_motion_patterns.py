import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import shift
from torch.distributions import MultivariateNormal, kl_divergence
from torch.testing import assert_close

from tests.helpers import texture
from tests.stages.crowd import random_patterns
from torchtrack.features import MotionPatterns, PatternFlow
from torchtrack.features.motion_patterns import divergence, gaussian_of, pattern_of


@pytest.mark.parametrize("motion", [(0, 0), (0.3, -0.2), (1.5, 0.7), (-4.2, 3.1), (7.6, 2.4)])
def test_the_flow_of_every_cuboid_is_within_a_tenth_of_a_pixel(motion):
    scene = texture(210, 250)[0].numpy()
    frames = [torch.from_numpy(shift(scene, (n * motion[1], n * motion[0]))[45:-45, 45:-45]) for n in range(6)]
    video = torch.stack(frames)[:, None]
    flow, _ = PatternFlow()(MotionPatterns()(video[:-1], video[1:], torch.ones(5)).mean(0))
    inner = flow[2:-2, 2:-2]  # what has just entered the frame has no past
    assert (inner - torch.tensor(motion)).norm(dim=2).max() < 0.1


def test_the_flow_is_the_structure_tensors_least_eigenvector():
    slopes = torch.randn(20, 200, 2).double()
    change = -slopes @ torch.randn(20, 2, 1).double() + 0.15 * torch.randn(20, 200, 1)
    gradients = torch.cat([slopes, change], 2)
    tensor = gradients.mT @ gradients / 200
    least = torch.linalg.eigh(tensor).eigenvectors[..., 0]
    flow, _ = PatternFlow()(pattern_of(torch.zeros(20, 3), tensor))
    assert_close(flow, least[:, :2] / least[:, 2:], atol=1e-3, rtol=0)


def test_at_rest_the_covariance_is_equation_15():
    _, covariance = PatternFlow()(pattern_of(torch.zeros(3), torch.diag(torch.tensor([8.0, 4.0, 2.0]))))
    assert_close(covariance, torch.diag(torch.tensor([2 / 8, 2 / 4])), atol=1e-3, rtol=0)


@pytest.mark.parametrize("eigenvalues", [(0, 0, 0), (1, 1, 1), (1, 1, 0), (1, 0, 0), (0, 0, 1), (2, 1, 1)])
def test_gradients_are_finite_on_flat_and_repeated_eigenvalues(eigenvalues):
    pattern = pattern_of(torch.zeros(3), torch.diag(torch.tensor(eigenvalues).float())).requires_grad_()
    flow, covariance = PatternFlow()(pattern)
    (flow.sum() + covariance.sum() + divergence(pattern, torch.zeros(9))).backward()
    assert pattern.grad.isfinite().all()
    assert (torch.linalg.eigvalsh(covariance) > 0).all()


def test_gradients_are_finite_on_a_blank_video():
    video = torch.full((2, 1, 25, 33), 0.5, requires_grad=True)
    flow, covariance = PatternFlow()(MotionPatterns()(video[:1], video[1:], torch.ones(1)))
    (flow.sum() + covariance.sum()).backward()
    assert video.grad.isfinite().all()
    assert flow.abs().max() < 1e-3


@given(st.integers(0, 10_000))
def test_the_covariance_is_symmetric_and_positive(seed):
    torch.manual_seed(seed)
    _, covariance = PatternFlow()(random_patterns(16))
    assert torch.equal(covariance, covariance.mT)
    assert (torch.linalg.eigvalsh(covariance) > 0).all()


def test_the_divergence_is_kullback_and_leiblers():
    patterns = random_patterns(2, 30).double()
    first, second = (MultivariateNormal(mean, cov + 0.02 * torch.eye(3)) for mean, cov in map(gaussian_of, patterns))
    assert_close(divergence(*patterns), (kl_divergence(first, second) + kl_divergence(second, first)) / 2)

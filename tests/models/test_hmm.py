import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from tests.stages.crowd import random_patterns
from torchtrack.features.motion_patterns import divergence, pattern_of
from torchtrack.models import DivergenceEmission, GaussianEmission, HiddenMarkovModel
from torchtrack.models.clustering import OnlineClusters


def random_model(models=3, states=3, size=2):
    factors = torch.randn(models, states, size, size + 2, dtype=torch.float64)
    emission = GaussianEmission(2 * torch.randn(models, states, size).double(), factors @ factors.mT)
    start, transitions = (torch.randn(models, *shape).double().softmax(-1) for shape in ([states], [states] * 2))
    return HiddenMarkovModel(emission, start, transitions).requires_grad_(False)


def oracle(model, index):
    hmmlearn = pytest.importorskip("hmmlearn.hmm")
    peer = hmmlearn.GaussianHMM(model.start().size(1), "full", n_iter=1, init_params="", covars_prior=0)
    peer.startprob_, peer.transmat_ = model.start()[index].numpy(), model.transitions()[index].numpy()
    peer.means_, peer.covars_ = model.emission.means[index].numpy().copy(), model.emission.covariances()[index].numpy()
    return peer


@pytest.mark.parametrize("seed", range(3))
def test_inference_and_an_em_step_equal_hmmlearns(seed):
    torch.manual_seed(seed)
    model, data, lengths = random_model(), 2 * torch.randn(2, 3, 60, 2).double(), torch.tensor([[60] * 3, [1, 17, 40]])
    data[1, 0, 1:] = torch.nan
    peers, posterior, (path, score) = (
        [oracle(model, n) for n in range(3)],
        model(data, lengths),
        model.viterbi(data, lengths),
    )
    model.fit(data, lengths, iterations=1)
    for n, peer in enumerate(peers):
        present = torch.arange(60) < lengths[:, n, None]
        sequences = data[:, n][present].numpy(), lengths[:, n].numpy()
        ours = [
            posterior.log_likelihood[:, n].sum(),
            posterior.states[:, n][present],
            score[:, n].sum(),
            path[:, n][present],
        ]
        theirs = [*peer.score_samples(*sequences), *peer.decode(*sequences)]
        peer.fit(*sequences)
        ours += [model.start()[n], model.transitions()[n], model.emission.means[n], model.emission.covariances()[n]]
        for one, other in zip(ours, [*theirs, peer.startprob_, peer.transmat_, peer.means_, peer.covars_], strict=True):
            np.testing.assert_allclose(one, other, rtol=0, atol=1e-6)


def test_a_state_that_seemed_impossible_is_found_again():
    emission = GaussianEmission(torch.tensor([[[0.0], [100.0]]]).double(), torch.ones(1, 2, 1, 1).double())
    model = HiddenMarkovModel(emission, torch.ones(1, 2).double(), torch.eye(2).double()[None])
    states = model(torch.tensor([0.0, 100, 100]).double().view(1, 1, 3, 1)).states
    assert_close(states[0, 0, :, 1], torch.ones(3).double())


@given(st.integers(0, 10_000), st.integers(1, 25), st.booleans())
def test_em_never_lowers_the_likelihood(seed, steps, of_patterns):
    torch.manual_seed(seed)
    model, data = random_model(), torch.randn(1, 3, steps, 2).double()
    if of_patterns:
        model.emission, data = DivergenceEmission(random_patterns(3, 3).double()), random_patterns(1, 3, steps).double()
    history = model.fit(data, iterations=5)
    assert (history.diff(dim=0) > -1e-6).all()
    assert (history[-1] > history[0]).all()


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("case", ["unused state", "constant feature", "length 1"])
def test_degenerate_data_gives_no_nan_and_rows_that_sum_to_1(case, dtype):
    model, data = random_model().to(dtype), torch.randn(1, 3, 1 if case == "length 1" else 30, 2, dtype=dtype)
    if case == "unused state":
        model.emission.means[:, 2] = 1e4
    if case == "constant feature":
        data[..., 1] = 7
    assert model.fit(data).isfinite().all()
    model.requires_grad_(True).log_likelihood(data).sum().backward()
    assert all(one.isfinite().all() and one.grad.isfinite().all() for one in model.parameters() if one.grad is not None)
    for rows in (model.start(), model.transitions(), model(data).states):
        assert_close(rows.sum(-1), torch.ones_like(rows[..., 0]), atol=1e-4, rtol=0)


def test_online_prediction_is_the_last_posterior_moved_on():
    model, data = random_model(), torch.randn(2, 3, 9, 2).double()
    expected = model.start().expand(2, -1, -1)
    for observation in data.unbind(2):
        expected = model.predict(expected, observation)
    assert_close(expected, (model(data).states[:, :, -1:] @ model.transitions()).squeeze(2))


def test_the_divergence_emission_is_half_normal():
    states, seen = random_patterns(1, 2).double(), random_patterns(1, 1, 5).double()
    emission = DivergenceEmission(states)
    spread = (emission.extra_spread.square() + emission.least_spread**2).sqrt()
    expected = torch.distributions.HalfNormal(spread).log_prob(divergence(seen[..., None, :], states[:, None]))
    assert_close(emission(seen), expected, rtol=1e-3, atol=1e-3)


def test_clustering_finds_as_many_states_as_each_tube_has():
    kinds = pattern_of(torch.tensor([[0.0, 0, 0], [3, 0, 0], [0, 3, 0]]), torch.eye(3).expand(3, 3, 3))
    labels = torch.tensor([[0] * 6, [0, 1] * 3, [0, 1, 2] * 2])
    sequences = kinds[labels] + 0.01 * torch.randn(3, 6, 9)
    clusters = OnlineClusters(3, 4, 1.0, sequences)
    clusters.add(sequences)
    assert clusters.sizes.tolist() == [[6, 0, 0, 0], [3, 3, 0, 0], [2, 2, 2, 0]]
    assert_close(clusters.patterns[1, 1], sequences[1, 1::2].mean(0))
    assert clusters.successions[1, :2, :2].tolist() == [[0, 3], [2, 0]]

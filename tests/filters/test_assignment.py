import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

import torchtrack
from tests.helpers import real_data
from torchtrack.filters import Assignment, match, sinkhorn

problems = st.tuples(st.integers(0, 10_000), st.integers(1, 8), st.integers(1, 8))


def random_gain(seed, rows, columns):
    return torch.from_numpy(np.random.default_rng(seed).normal(0.5, 1, (1, rows, columns)))


def optimum(gain):
    positive = gain[0].relu().numpy()
    return positive[linear_sum_assignment(positive, maximize=True)].sum()


@given(problems)
def test_enough_refinements_reach_scipys_optimum(problem):
    gain = random_gain(*problem)
    assert (match(gain, refinements=300, rounds=4) * gain).sum() == pytest.approx(optimum(gain))


@given(problems, st.integers(0, 3), st.integers(1, 3))
def test_pairs_are_one_to_one_and_gainful_even_with_ties(problem, refinements, rounds):
    gain = random_gain(*problem).round()
    pairs = match(gain, refinements, rounds)
    assert pairs.sum(1).max() <= 1
    assert pairs.sum(2).max() <= 1
    assert (gain[pairs > 0] > 0).all()
    assert pairs.any() == (gain > 0).any()


def test_equal_gains_are_all_served():
    assert match(torch.ones(1, 3, 3), refinements=0, rounds=3).sum() == 3


def test_the_default_is_close_to_the_optimum_on_dense_problems():
    gains = [random_gain(seed, 12, 12) for seed in range(50)]
    assert sum((match(gain) * gain).sum() for gain in gains) > 0.95 * sum(map(optimum, gains))


def test_the_trackers_few_rounds_are_close_to_the_optimum_in_a_real_crowd(monkeypatch):
    totals, forward = [], Assignment.forward

    def spy(self, gain):
        pairs = forward(self, gain)
        totals.append([(pairs * gain).sum(), optimum(gain)])
        return pairs

    monkeypatch.setattr(Assignment, "forward", spy)
    list(torchtrack.track(real_data("mot17-half/MOT17-02")))
    found, best = np.sum(totals, 0)
    assert found > 0.98 * best


@given(problems)
def test_sinkhorn_tends_to_the_optimum(problem):
    gain = random_gain(*problem)
    shares = sinkhorn(gain, temperature=0.02, iterations=1000)
    assert max(shares.sum(1).max(), shares.sum(2).max()) <= 1 + 1e-9
    assert (shares * gain).sum() == pytest.approx(optimum(gain), abs=0.1)

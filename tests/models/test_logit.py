import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from torchtrack import InputError
from torchtrack.models import CrossNestedLogit, MultinomialLogit, NestedLogit

NESTS = {"a": [0, 1], "b": [1, 2]}
ALL = torch.ones(3, dtype=torch.bool)


def each_model():
    nested = NestedLogit(["x"], 3, {"a": [0, 1]}).assign({"mu_a": 10})
    crossed = CrossNestedLogit(["x"], 3, NESTS, fit_memberships=True).assign({"mu_a": 3, "mu_b": 10})
    return [model.assign({"x": 1}) for model in (MultinomialLogit(["x"]), nested, crossed)]


def test_two_buses_of_different_colours_share_one_bus_s_riders():
    shares = NestedLogit(["x"], 3, {"bus": [0, 1]}).assign({"mu_bus": 10})(torch.zeros(3, 1), ALL).exp()
    assert shares[2].item() == pytest.approx(1 / (1 + 2**0.1))


@pytest.mark.parametrize("raised", [False, True])
@given(st.lists(st.floats(-3, 3), min_size=3, max_size=3), st.floats(1, 5), st.floats(0.05, 0.95))
def test_probabilities_are_the_derivatives_of_the_generating_function(raised, utilities, scale, share):
    model = CrossNestedLogit(["x"], 3, NESTS, fit_memberships=True, raise_memberships=raised).double()
    model.assign({"x": 1, "mu_a": scale, "mu_b": 2, "alpha_1_a": share})
    utilities = torch.tensor(utilities, dtype=torch.float64, requires_grad=True)
    memberships = torch.tensor([[1, share, 0], [0, 1 - share, 1]], dtype=torch.float64)
    scales = torch.tensor([[scale], [2]], dtype=torch.float64)
    within = (memberships ** (scales if raised else 1) * utilities.exp() ** scales).sum(1, True)
    (expected,) = torch.autograd.grad((within ** (1 / scales)).sum().log(), utilities)
    assert_close(model(utilities.unsqueeze(1), ALL).exp(), expected)


@given(st.lists(st.tuples(st.sampled_from([-1000.0, 0.0, 999.0, 1000.0]), st.booleans()), min_size=3, max_size=3))
def test_huge_utilities_and_any_availability_stay_finite(alternatives):
    utilities, available = map(torch.tensor, zip(*alternatives))
    for model in each_model():
        logs = model(utilities.unsqueeze(1), available)
        logs.exp()[0].backward()
        assert all(one.isfinite().all() for one in (logs, *(parameter.grad for parameter in model.parameters())))
        assert not logs.exp()[~available].any()
        assert logs.exp().sum().item() == pytest.approx(float(available.any()), abs=2e-3)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: MultinomialLogit(["x", "x"]), "distinct names"),
        (lambda: NestedLogit(["x"], 3, NESTS), "alternative 1 is in several nests"),
        (lambda: NestedLogit(["x"], 2, NESTS), "nest b: expected indices from 0 to 1"),
        (lambda: each_model()[1].assign({"mu_a": 0.5}), "from 1 to 10"),
        (lambda: each_model()[0].assign({"x": math.nan}), "finite"),
        (lambda: each_model()[0].assign({"y": 1}), "no parameter 'y'"),
    ],
)
def test_a_wrong_specification_is_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()

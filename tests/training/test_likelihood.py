import json
import math
from pathlib import Path

import numpy as np
import pytest
import torch

from benchmarks.swissmetro import make_models, read_choices
from tests.helpers import real_data
from torchtrack import InputError, InputWarning
from torchtrack.models import CrossNestedLogit, MultinomialLogit, Walkers, WalkingModel
from torchtrack.training import estimate

# Biogeme 3.2.14's estimates and both errors, from `python -m benchmarks.logit tests/training/biogeme.json`.
BIOGEME = json.loads(Path(__file__).with_name("biogeme.json").read_text())


def simulated(model, attributes):
    logs = model(attributes, torch.ones(attributes.shape[:2], dtype=torch.bool))
    return attributes, torch.multinomial(logs.exp(), 1).squeeze(1)


def assert_recovered(result, truth):
    assert result.converged
    for name, one in result.parameters.items():
        if one.remark != "fixed":
            assert abs(one.value - truth[name]) < 2.58 * one.error < abs(truth[name]), name


@pytest.mark.parametrize("name", BIOGEME)
def test_swissmetro_agrees_with_biogeme(name):
    result = estimate(make_models()[name], *read_choices(real_data("swissmetro.dat")))
    assert result.converged
    assert result.log_likelihood == pytest.approx(BIOGEME[name]["log_likelihood"], abs=1e-3)
    assert result.null_log_likelihood == pytest.approx(-6964.663, abs=1e-3)
    for parameter, expected in BIOGEME[name]["parameters"].items():
        assert result.parameters[parameter][:3] == pytest.approx(expected, rel=1e-3)


def test_a_constant_alone_has_the_closed_form():
    attributes = np.broadcast_to([[1.0], [0.0]], (100, 2, 1)).copy()
    result = estimate(model := MultinomialLogit(["first"]), attributes, [0] * 80 + [1] * 20)
    assert result.parameters["first"][:3] == pytest.approx([math.log(4), 0.25, 0.25], abs=1e-4)
    assert model.coefficients.item() == pytest.approx(math.log(4), abs=1e-4)
    assert result.rho_squared == pytest.approx(1 + (0.8 * math.log2(0.8) + 0.2 * math.log2(0.2)))
    assert str(result).splitlines()[1].split() == ["first", "1.3863", "0.2500", "5.55", "0.2500", "5.55"]


def test_a_cross_nested_logit_is_recovered():
    def make():
        return CrossNestedLogit("xy", 4, {"a": [0, 1], "b": [1, 2]}, fit_memberships=True)

    truth = {"x": 1.0, "y": -0.5, "mu_a": 2.5, "mu_b": 1.8, "alpha_1_a": 0.4}
    assert_recovered(estimate(make(), *simulated(make().assign(truth), torch.randn(6000, 4, 2))), truth)


def test_the_paper_s_walking_model_is_recovered():
    paper, (places, velocities, destinations) = WalkingModel(), torch.randn(3, 4000, 1, 2)
    attributes = paper.attributes(Walkers(places, velocities, destinations + 2 * velocities, None))[:, 0]
    fixed = ("mu_not_accelerated", "mu_not_centre")
    result = estimate(WalkingModel([0] * 3, [1] * 4).logit, *simulated(paper.logit, attributes), fixed=fixed)
    assert_recovered(result, paper.logit.named_values())
    assert result.parameters[fixed[0]][:2] == (1, None)


def test_the_attributes_units_and_a_start_at_utilities_of_1000_do_not_matter():
    attributes, chosen = simulated(MultinomialLogit("x").assign({"x": 1}), torch.randn(300, 3, 1))
    plain = estimate(MultinomialLogit("x"), attributes, chosen)
    huge = estimate(MultinomialLogit("x").assign({"x": -1}), 1000 * attributes, chosen)
    assert huge.converged
    assert 1000 * huge.parameters["x"].value == pytest.approx(plain.parameters["x"].value, abs=1e-4)


@pytest.mark.parametrize(("fault", "vague"), [("collinear", "x, y"), ("constant", "y"), ("decisive", "x, y")])
def test_what_the_data_do_not_determine_is_reported(fault, vague):
    x, chosen = simulated(MultinomialLogit("x").assign({"x": 1}), torch.randn(200, 3, 1))
    y = {"collinear": 2 * x, "constant": torch.ones_like(x), "decisive": torch.eye(3)[chosen].unsqueeze(2)}[fault]
    with pytest.warns(InputWarning, match=f"do not determine {vague}:"):
        result = estimate(MultinomialLogit("xy"), torch.cat([x, y], 2), chosen)
    assert all(math.isfinite(one.value) for one in result.parameters.values())
    assert "Not converged" in str(result)
    assert "nan" not in str(result)


def test_a_search_that_is_cut_short_is_reported():
    choices = simulated(MultinomialLogit("x").assign({"x": 3}), torch.randn(200, 3, 1))
    with pytest.warns(InputWarning, match="still rising after 1 iterations"):
        assert not estimate(MultinomialLogit("x"), *choices, trainer={"max_steps": 1}).converged


def test_an_observation_without_alternatives_is_left_out():
    attributes, available = torch.randn(50, 3, 1), torch.ones(50, 3)
    attributes[7], available[7] = math.nan, 0
    with pytest.warns(InputWarning, match="left out 1 observations"):
        result = estimate(MultinomialLogit("x"), attributes, torch.arange(50) % 3, available)
    assert result.converged
    assert result.observations == 49


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"chosen": [1, 2]}, "observation 1: chosen is not an index from 0 to 1"),
        ({"available": [[1, 1], [1, 0]]}, "observation 1: the chosen alternative is not available"),
        ({"attributes": [[[math.inf], [0]], [[0], [1]]]}, "observation 0: an attribute is not a finite"),
        ({"attributes": [[0, 1], [1, 0]]}, r"must be \(N, J, 1\)"),
        ({"fixed": ["y"]}, "no parameter 'y'"),
    ],
)
def test_wrong_input_is_named(change, cause):
    with pytest.raises(InputError, match=cause):
        estimate(MultinomialLogit("x"), **{"attributes": torch.randn(2, 2, 1), "chosen": [0, 1]} | change)

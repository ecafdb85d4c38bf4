import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from torchtrack.geometry.paths import turned
from torchtrack.models import Forecaster, Walkers, WalkingModel

AHEAD = 16  # the paper's cell 17


def scene(*people):
    """Take each person's position, velocity and destination."""
    fields = torch.tensor(people, dtype=torch.float32).unsqueeze(0).unbind(2)
    return Walkers(*fields, torch.ones(1, len(people), dtype=torch.bool))


def test_cells_count_from_the_outer_ring_and_the_left():
    attributes = WalkingModel().attributes(scene([(0, 0), (2, 0), (0, 9)]))[0, 0]
    assert_close(attributes[[0, AHEAD, 32]], torch.tensor([[17.5, 72.5, 1], [90, 0, 0], [162.5, 72.5, 1]]))


@given(st.floats(0.3, 3), st.floats(-180, 180))
def test_a_step_to_a_cell_s_middle_chooses_it(speed, heading):
    model, velocity = WalkingModel(), turned(torch.tensor([speed, 0]), torch.tensor(heading))
    cells, inside = model.chosen(velocity, model.cells(velocity))
    assert cells.tolist() == list(range(33))
    assert inside.all()


def test_stopping_bolting_and_turning_back_lie_outside():
    after = torch.tensor([[0.2, 0], [1.8, 0], [0, 1], [-1, 0]])
    assert not WalkingModel().chosen(torch.tensor([1.0, 0]), after)[1].any()


@pytest.mark.parametrize("model", [WalkingModel(), Forecaster().walking])
def test_people_who_stand_on_one_spot_get_finite_probabilities_and_gradients(model):
    walkers = scene(*[[(1, 1), (0, 0), (1, 1)]] * 2)
    leaves = [field.requires_grad_() for field in walkers[:3]]
    logs = model(walkers)
    assert_close(logs.exp().sum(2), torch.ones(1, 2))
    assert all(one.isfinite().all() for one in torch.autograd.grad(logs[0, 0, 3], leaves))


def test_people_steer_away_from_the_oncoming_and_after_a_leader():
    model, walker = Forecaster().walking, [(0, 0), (1.3, 0), (20, 0)]

    def leftwards(*others):
        return (model(scene(walker, *others))[0, 0].exp() @ model.angles).item()

    assert leftwards() == pytest.approx(0, abs=1e-3)
    assert leftwards([(3, 0.3), (-1.3, 0), (-20, 0)]) < -0.5
    assert leftwards([(1, 0), (1.3, 0.3), (20, 5)]) > 0.5

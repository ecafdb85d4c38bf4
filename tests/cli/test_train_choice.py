import re
from pathlib import Path

import numpy as np
import pytest
import torch

import torchtrack
from tests.helpers import real_data
from torchtrack.cli import main
from torchtrack.io.checkpoints import load_checkpoint
from torchtrack.io.ground import read_ground
from torchtrack.io.walks import read_walks
from torchtrack.models import WalkingModel
from torchtrack.pipeline.methods import make_steps
from torchtrack.trackers import ChoiceTracker
from torchtrack.training.walking import observe_steps

CONFIG = Path(__file__).parents[2] / "configs/train-choice.yaml"
# A sample each 0.4 s: someone who walks, someone who stands, and someone who turns back after 1.8 s.
ROWS = [
    (tick, person, x, float(person))
    for tick in range(10)
    for person, x in enumerate([0.5 * tick, 0.0, 2.25 - abs(0.5 * tick - 2.25)], 1)
]
FORMS = {
    "ucy": lambda t, i, x, y: f"{10 * t}.0\t{i}.0\t{x}\t{y}",
    "obsmat": lambda t, i, x, y: f" {780 + 6 * t:e} {i:e} {x:e} 0 {y:e} 1 0 1",
    "frame,id,x,y,time,vx,vy,score": lambda t, i, x, y: f"{t + 1},{i},{x},{y},{0.4 * t:.3f},0,0,1",
    "y;x;id;frame": lambda t, i, x, y: f"{y};{x};{i};{10 * t}".replace(".", ","),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_steps(form, encoding, tmp_path):
    lines = [form] * ("frame" in form) + [FORMS[form](*row) for row in reversed(ROWS)]
    (tmp_path / "walks.txt").write_text("\r\n".join(lines), encoding)
    steps = observe_steps(WalkingModel(), read_walks(tmp_path / "walks.txt"))
    assert (steps.chosen.tolist(), steps.standing, steps.outside) == ([16, 16, 16, 16, 5], 3, 1)  # 5: out of the turn


def test_boxes_are_put_on_the_floor(scene):
    walks = read_walks(scene / "gt/gt.txt", 12, torchtrack.read_camera(scene / "calibration.yaml"))
    truth = read_ground(scene / "truth.csv")
    apart = np.linalg.norm(walks.positions[:, None] - truth.positions, axis=2)
    now = np.isclose(12 * walks.times[:, None] + 1, truth.frames)
    assert np.median(np.where(now, apart, np.inf).min(1)) < 0.2


def test_real_walks_give_the_paper_s_signs_and_a_model_that_is_used(tmp_path, capsys):
    fitted, left_out, out = real_data("walks/uni_examples.txt"), real_data("walks/crowds_zara01.txt"), tmp_path / "m.pt"
    flags = ["--val", left_out, "--config", CONFIG, "--interactions", "--out", out]
    assert main(["train", "choice", *map(str, [fitted, *flags])]) == 0
    printed, coefficients = capsys.readouterr().out, load_checkpoint(out).weights["logit.coefficients"]
    assert re.search(r"Of \d+ steps, \d+ \(.*%\) fell outside the choice set", printed)
    assert float(re.search(r"left out: (.*)", printed)[1]) > 0.263
    assert (coefficients[:3] < 0).all()
    step = make_steps({ChoiceTracker: {}}, out)[ChoiceTracker]
    assert torch.equal(step.pool.behaviour.walking.logit.coefficients, coefficients)
    history = torch.randn(3, 8, 2).div(50).add(0.3).cumsum(1)
    assert not torch.equal(torchtrack.forecast(history, model=out), torchtrack.forecast(history))


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("", "", "holds no tracks"),
        ("0 1 0 0\n10 1 0.5 0\n", "", "holds no step to use"),
        ("0 1 0 0\n10 1 500 0\n", "", "must be metres"),
        ("0 1 0 0\n10 1 x 0\n", "", "line 2"),
        ("1,1,10,10,20,50,1,-1,-1,-1\n", "", "give the camera's --calibration"),
        ("0 1 0 0\n", "--widths [10,10]", "widths must be"),
        ("0 1 0 0\n", "--step 0", "step must be"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(text, flags, cause, tmp_path, capsys):
    (tmp_path / "walks.txt").write_text(text)
    assert main(["train", "choice", str(tmp_path / "walks.txt"), "--out", str(tmp_path / "m.pt"), *flags.split()]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "m.pt").exists()

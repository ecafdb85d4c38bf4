from pathlib import Path

import cv2
import numpy as np
import pytest
import torch
from torch.testing import assert_close

import torchtrack
from tests.helpers import room_cameras, texture
from tests.stages.choice import small_tracker, tracker_inputs
from torchtrack.cli import main
from torchtrack.geometry.standing import person_boxes
from torchtrack.io.text import read_yaml
from torchtrack.metrics import evaluate
from torchtrack.simulation import Scenario, simulate
from torchtrack.trackers import BehaviourFilter, ChoiceTracker, TemplateCorrelation
from torchtrack.trackers.choice.merging import merge
from torchtrack.trackers.choice.patches import integrate

SMALL = {"rows": 120, "columns": 160, "grid_points": 600}


def test_correlation_finds_opencv_s_maximum():
    first = torch.rand(3, 56, 60) - 0.5
    second, stage = first.roll([-3, 2], [1, 2]), TemplateCorrelation()
    region, template = (one.permute(1, 2, 0).numpy() for one in (second[:, 16:38, 26:39], first[:, 20:34, 30:35]))
    expected = np.array(cv2.minMaxLoc(cv2.matchTemplate(region, template, cv2.TM_CCORR_NORMED))[3]) - 4
    size = torch.tensor([60.0, 56])
    box = (torch.tensor([30.0, 20, 35, 34]) / size.repeat(2)).view(1, 1, 1, 4)
    templates = stage.read(integrate(10 * first[None, None]), box)
    assert_close(templates[0, 0, 0], 10 * first[:, 20:34, 30:35], atol=5e-3, rtol=0)
    shift = stage(integrate(10 * second[None, None]), box, templates)
    assert (shift.flatten() * size).tolist() == pytest.approx(expected, abs=0.4)


def judge(path, fps, **settings):
    """Return the share of bad steps and the mark after three seconds along a `path`, a function of time."""
    stage = BehaviourFilter(**settings)
    trails = stage.start(torch.tensor([path(0.0)]))
    for frame in range(1, 3 * fps + 1):
        trails = stage.extend(trails, torch.tensor([path(frame / fps)]), torch.tensor([1 / fps]))
    return [one.item() for one in stage(trails)]


@pytest.mark.parametrize("fps", [3, 10, 30])
def test_a_walk_passes_at_any_frame_rate_and_other_motion_does_not(fps):
    assert judge(lambda t: [1.4 * t, 0.0], fps) == pytest.approx([0, 1], abs=1e-3)
    assert judge(lambda t: [1.4 * t, 0.0], fps, max_speed=1.3)[0] == pytest.approx(1)
    assert judge(lambda t: [8.0 * t, 0.0], fps)[0] == pytest.approx(1)
    assert judge(lambda t: [0.0, 0.0], fps) == [0, 0]
    bad, mark = judge(lambda t: [0.4 * float(np.sin(3 * t)), 0.0], fps)  # sways, as a branch does
    assert mark < 0.5
    assert bad < 0.4


def test_jitter_is_bad():
    assert judge(lambda t: [0.1 * (round(10 * t) % 2), 0.0], 10)[0] == pytest.approx(1)


def test_the_hypotheses_on_each_person_become_one_box():
    boxes = torch.tensor([[0.0, 0, 4, 10], [0, 1, 4, 11], [1, 0, 2, 3], [5, 0, 9, 10], [20, 0, 24, 10]])[None, None]
    merged = merge(boxes, torch.tensor([[[0.8, 0.79, 0.6, 0.7, 0]]]), torch.tensor([[[0.1, 0.9, 1, 0.2, 1]]]), 3)
    assert merged.fits.flatten().tolist() == pytest.approx([0.8, 0.7, 0])
    assert merged.marks.flatten().tolist() == pytest.approx([0.9, 0.2, 0])
    assert 0.3 < merged.boxes[0, 0, 0, 1] < 0.5


def test_a_walker_is_kept_after_stopping_and_a_thing_that_only_appears_is_nobody():
    (camera,) = room_cameras(1, size=(160, 120))
    floor = (0.4 + texture(120, 160) / 5).permute(1, 2, 0)

    def people_at_the_end(**settings):
        tracker = torchtrack.RigTracker([camera], ChoiceTracker(**SMALL | settings))
        for frame in range(26):
            time, image = frame / 5, floor.clone()
            things = torch.tensor([[0.5 + min(time, 3.4), 1.5, 1.7], [2.0, 5.5, 1.7]], dtype=torch.float64)
            for left, top, right, bottom in person_boxes(camera, things)[0].round().int().tolist() if frame else []:
                image[top:bottom, left + 1 : right - 1] = torch.tensor([0.9, 0.1, 0.1])
            if frame == 1:
                with torch.inference_mode():
                    tracker.state.background.age.add_(60)  # the background has long settled
            tracks = tracker.update(time=time, frames=[(255 * image).byte().numpy()])
        return tracks

    tracks = people_at_the_end()
    assert tracks.ids.tolist() == [1]
    assert tracks.positions[0].tolist() == pytest.approx([3.9, 1.5], abs=0.4)
    assert len(people_at_the_end(min_mark=0)) == 2


def test_gradients_reach_the_method_s_own_parameters():
    tracker = small_tracker().train()
    with torch.no_grad():
        state, observation = tracker_inputs(4, 4)
    tracker.background.threshold.data.fill_(0.7)  # so that some pixels are in doubt
    state, tracks = tracker(state, observation)
    (tracks.scores.sum() + state.people.scene.mean.sum() + state.hypotheses.templates.sum()).backward()
    for name, parameter in tracker.named_parameters():
        if not name.startswith("people."):
            assert parameter.grad.isfinite().all(), name
            assert parameter.grad.any(), name


def test_a_simulated_scene_from_file_to_tracks(tmp_path):
    simulate(scene := tmp_path / "plaza", Scenario(people=4, seconds=14, fps=5, size=(320, 240), seed=1))
    flags = ["--method", "choice", "--calibration", str(scene / "calibration.yaml"), "--offline"]
    settings = ["--tracker-settings", "{rows: 180, columns: 240, grid_points: 1000}"]
    assert main(["track", str(scene), "--out", str(tmp_path), *flags, *settings]) == 0
    scores = evaluate(scene / "truth.csv", tmp_path / "ground.csv")["COMBINED"]
    assert scores["Precision"] > 80
    assert scores["Recall"] > 50


def test_the_config_holds_the_defaults():
    settings = read_yaml(Path(__file__).parents[2] / "configs/choice.yaml")["tracker_settings"]
    defaults = dict(zip(ChoiceTracker.__init__.__annotations__, ChoiceTracker.__init__.__defaults__))
    assert all(np.array_equal(value, defaults[name]) for name, value in settings.items())


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--tracker-settings", "{spacing: 0}"], "spacing must be more than 0"),
        (["--tracker-settings", "{widths: 3}"], "widths must be a list of numbers"),
        (["--tracker-settings", "{nest_scales: [0, 1, 1, 1]}"], "mu_accelerated must be"),
    ],
)
def test_a_mistake_is_named(flags, cause, scene, tmp_path, capsys):
    calibration = ["--calibration", str(scene / "calibration.yaml")]
    assert main(["track", str(scene), "--method", "choice", "--out", str(tmp_path), *calibration, *flags]) == 2
    assert cause in capsys.readouterr().err

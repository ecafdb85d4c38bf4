import cv2
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from tests.helpers import write_video
from tests.pipeline.bright import DETECTOR
from tests.pipeline.processes import run
from tests.walkers import Lookout
from torchtrack import read_camera
from torchtrack.errors import InputError
from torchtrack.geometry.camera import camera_centres, project
from torchtrack.geometry.mounting import mounted_camera
from torchtrack.training.calibration.evidence import Sightings, gather_evidence
from torchtrack.training.calibration.fit import fit_camera

ACROSS = [[(-5, 14 + 0.1 * lane), (5, 14 + 0.1 * lane)] for lane in range(6)]


@given(tilt=st.floats(5, 90), roll=st.floats(-15, 15), height=st.floats(2, 30))
def test_a_mounted_camera_projects_as_opencv_does(tilt, roll, height):
    lookout = Lookout(700, tilt, roll, height, -0.1)
    points = np.array([[0.1, 1 / np.tan(np.radians(tilt)), 0], [-0.2, 1 / np.tan(np.radians(tilt)), 0.2]]) * height
    values = torch.tensor([700, np.radians(tilt), np.radians(roll), height, -0.1], dtype=torch.float64)
    pixels = project(mounted_camera(*values, values.new_tensor([640, 480])), torch.from_numpy(points))[0]
    assert pixels.numpy() == pytest.approx(lookout.film(points), abs=1e-6)


@pytest.mark.parametrize("lookout", [Lookout(), Lookout(380, 40, -3, 4), Lookout(600, 3, 0, 1.6)], ids=str)
def test_walkers_give_the_camera(lookout):
    fit = fit_camera(lookout.walks(), lookout.size)
    assert lookout.distance_error(fit.camera) < 0.1
    for name, value in fit.values.items():
        assert abs(value - getattr(lookout, name)) < 3.5 * fit.errors[name], name


@pytest.mark.parametrize("lookout", [Lookout(1400, 12, 4, 8), Lookout(500, 90, 0, 12)], ids=["far", "straight down"])
def test_a_view_with_little_perspective_says_that_it_is_vague(lookout):
    fit = fit_camera(lookout.walks(), lookout.size)
    assert max(0.1, lookout.distance_error(fit.camera) / 2) < fit.distance_error < 0.3


def test_false_and_cut_boxes_do_no_harm():
    lookout, random = Lookout(), np.random.default_rng(0)
    times, ids, boxes = lookout.walks()
    cut = random.random(len(boxes)) < 0.05
    boxes[cut, 3] = boxes[cut][:, [1, 3]].mean(1)
    poster = np.tile([500.0, 30, 560, 190], (300, 1)) + random.normal(0, 1, (300, 4))
    seen = Sightings(np.r_[times, 0.2 * np.arange(300)], np.r_[ids, [99] * 300], np.vstack([boxes, poster]))
    assert lookout.distance_error(fit_camera(seen, lookout.size).camera) < 0.08


def test_one_lane_leaves_the_focal_length_open_and_edges_then_give_it():
    lookout = Lookout(focal=900)
    walks = lookout.walks(ends=ACROSS)
    alone, paved = fit_camera(walks, lookout.size), fit_camera(walks, lookout.size, [lookout.paving()])
    assert "focal" in alone.undetermined
    assert "not determined" in str(alone)
    assert not paved.undetermined
    assert paved.values["focal"] == pytest.approx(900, rel=0.08)
    assert paved.distance_error < alone.distance_error / 2


def test_edges_that_are_not_at_right_angles_do_not_mislead():
    lookout = Lookout()
    fit = fit_camera(lookout.walks(), lookout.size, [lookout.paving(heading=30, angle=120)])
    assert lookout.distance_error(fit.camera) < 0.1


def test_the_stature_sets_the_scale():
    lookout = Lookout()
    fit = fit_camera(lookout.walks(people=10, stature=1.3), lookout.size, stature=1.3)
    assert fit.values["height"] == pytest.approx(5, rel=0.07)


def test_boxes_at_the_border_and_hidden_feet_are_no_evidence():
    boxes = np.array([[100.0, 100, 140, 200], [105, 80, 135, 170], [300, 380, 350, 480]])
    assert gather_evidence(Sightings(np.zeros(3), np.arange(3), boxes), (640, 480)).boxes.tolist() == boxes[:1].tolist()
    with pytest.raises(InputError, match="hardly anyone is seen from head to foot"):
        fit_camera(Sightings(np.zeros(3), np.arange(3), boxes), (640, 480))


def test_the_command_writes_a_calibration_that_gives_metres(scene, tmp_path, capsys):
    assert run("calibrate", scene, "--detector", "given", "--out", tmp_path / "plaza.yaml", "--blur") == 0
    assert "+-" in capsys.readouterr().out
    assert cv2.imread(str(tmp_path / "plaza-floor.png")).std() > 10
    found, true = (
        camera_centres(read_camera(path))[2] for path in (tmp_path / "plaza.yaml", scene / "calibration.yaml")
    )
    assert float(found / true) == pytest.approx(1, abs=0.15)


def test_a_video_with_nobody_in_it_gets_a_message(tmp_path, capsys):
    video = write_video(tmp_path / "night.mp4", [np.zeros((96, 128, 3), np.uint8)] * 20, np.arange(20) / 10)
    assert run("calibrate", video, "--detector", DETECTOR, "--out", tmp_path / "night.yaml") == 2
    assert "night.mp4: nobody is seen" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [video]

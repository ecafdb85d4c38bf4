import csv
from itertools import pairwise

import numpy as np
import pytest
import torch

import torchtrack.metrics
from tests.helpers import texture, write_video
from torchtrack.cli import main
from torchtrack.io import open_source, read_tracks
from torchtrack.io.checkpoints import load_checkpoint, restore
from torchtrack.models import CrowdModel
from torchtrack.simulation import Scenario, simulate
from torchtrack.training import train_crowd
from torchtrack.training.crowd import fit_on_source


@pytest.fixture(scope="module")
def crowd(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crowds") / "square"
    simulate(folder, Scenario.dense(people=60, seconds=1.6, size=(160, 112), floor=(10, 8)))
    return folder


@pytest.fixture(scope="module")
def model(crowd):
    out = crowd.parent / "model.pt"
    assert main(["train", "crowd", str(crowd), "--out", str(out), "--refine", "3"]) == 0
    return out


def track(source, out, *flags):
    return main(["track", str(source), "--method", "crowd", "--out", str(out), *map(str, flags)])


def test_em_and_then_gradient_steps_raise_the_likelihood(model):
    with (model.parent / "model-run/metrics.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["kind"] for row in rows[-4:]] == ["EM", "gradient", "gradient", "gradient"]
    values = np.array([float(row["log_likelihood"]) for row in rows])
    assert (np.diff(values[:-2]) > -1e-5).all()
    assert values[0] < values[-3] < values[-1]
    assert (model.parent / "model-run/summary.png").read_bytes().startswith(b"\x89PNG")


def test_the_model_foresees_a_turn_in_another_video(tmp_path):
    """The scene moves right for a cuboid and left for the next, so repeating the last flow would always be wrong."""
    scene = (255 * texture(40, 80)).byte().permute(1, 2, 0).numpy()
    images = [np.ascontiguousarray(scene[:, 2 * abs(index % 8 - 4) :][:, :40]) for index in range(150)]
    video = write_video(tmp_path / "swing.mp4", images, np.arange(150) / 25)
    assert train_crowd(video, out=tmp_path / "swing.pt", frames=4)["cuboids"] == 37
    model = restore(tmp_path, load_checkpoint(tmp_path / "swing.pt"), CrowdModel)
    greys = torch.from_numpy(np.stack(images[4:21])).float().mean(3)[:, None, None] / 255
    outlook, speeds = model.init_state(1), []
    for previous, current in pairwise(greys):
        outlook = model(outlook, previous, current, torch.tensor([0.04]))
        speeds.append(model.flow(model.predicted(outlook))[0][..., 0].median().item())
    assert speeds[3::4] == pytest.approx([2, -2, 2, -2], abs=0.4)


def test_targets_keep_the_start_files_ids_and_stay_on_their_people(crowd, model, tmp_path):
    assert track(crowd, tmp_path, "--model", model, "--start", crowd / "gt/gt.txt") == 0
    truth, tracks = read_tracks(crowd / "gt/gt.txt"), read_tracks(tmp_path / "square.txt")
    assert set(tracks.ids) == set(truth.ids)
    first, last, found = (
        {one: (box[:2] + box[2:]) / 2 for one, box in zip(rows.ids[rows.at(frame)], rows.boxes[rows.at(frame)])}
        for rows, frame in ((truth, 1), (truth, 40), (tracks, 40))
    )
    people = set(first) & set(last)
    walked, missed = ([np.hypot(*(last[one] - at.get(one, first[one]))) for one in people] for at in (first, found))
    assert np.median(missed) < 0.2 * np.median(walked)


def test_without_a_model_one_is_fitted_first_and_the_detector_starts_targets(crowd, tmp_path, capsys):
    settings = ["--tracker-settings", "{particles: 20}"]
    assert track(crowd, tmp_path, "--detector", "given", "--offline", *settings) == 0
    assert "one is fitted on this source first" in capsys.readouterr().err
    assert torchtrack.metrics.evaluate(crowd, tmp_path)["COMBINED"]["MOTA"] > 50


def test_a_late_start_with_a_calibration_has_its_id_on_the_floor(crowd, model, tmp_path):
    truth = read_tracks(crowd / "gt/gt.txt")
    left, top, right, bottom = truth.boxes[truth.at(35)][3]
    (tmp_path / "start.txt").write_text(f"35,70,{left},{top},{right - left},{bottom - top}\n38,-1,-4,30,12,30\n")
    options = {"model": model, "start": tmp_path / "start.txt", "calibration": crowd / "calibration.yaml"}
    frames = list(torchtrack.track(crowd, method="crowd", **options))
    assert [frame.ids.tolist() for frame in frames[33:38]] == [[], [70], [70], [70], [70, 71]]
    assert frames[36].floor.ids.tolist() == [70]


@pytest.mark.parametrize(
    ("rows", "flags", "message"),
    [
        ("1,1,5,5,10,20\n1,2,160,5,10,20", [], "start.txt, line 2: the box is wholly outside the frame"),
        ("1,1,5,5,0,20", [], "line 1: the width and height must be positive"),
        ("99,1,5,5,10,20", [], "line 1: the frame is beyond the last"),
        ("", [], "holds no start boxes"),
        ("1,1,5,5,10,20", ["--method", "fusion"], "--start is for --method crowd"),
        ("1,1,5,5,10,20", ["--detector", "given"], "--start takes the detector's place"),
    ],
)
def test_a_wrong_start_is_named(crowd, model, tmp_path, capsys, rows, flags, message):
    (tmp_path / "start.txt").write_text(rows)
    assert track(crowd, tmp_path / "out", "--model", model, "--start", tmp_path / "start.txt", *flags) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_short_video_and_a_model_of_another_size_are_named(model, tmp_path, capsys):
    video = write_video(tmp_path / "short.mp4", [np.zeros((48, 64, 3), np.uint8)] * 6, np.arange(6) / 25)
    assert main(["train", "crowd", str(video), "--out", str(tmp_path / "m.pt")]) == 2
    assert track(video, tmp_path) == 2
    assert capsys.readouterr().err.count("short.mp4: is too short: it has 6 frames") == 2
    assert track(video, tmp_path, "--model", model) == 2
    assert "fitted for frames of 160x112, not 64x48" in capsys.readouterr().err
    assert train_crowd(video, out=tmp_path / "m.pt", frames=6)["cuboids"] == 1


def test_a_model_knows_the_scene_without_its_people(tmp_path):
    floor = np.full((120, 160, 3), 40, np.uint8)
    images = [floor.copy() for _ in range(70)]
    for left, image in enumerate(images):
        image[30:90, 2 * left : 2 * left + 20] = 220
    model = fit_on_source(
        open_source(write_video(tmp_path / "walk.mp4", images, np.arange(70) / 25)), torch.device("cpu")
    )
    assert (255 * model.background(1).image - 40).abs().max() < 8

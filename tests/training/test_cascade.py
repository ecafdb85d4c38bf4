import pytest
import torch

import torchtrack
from tests.helpers import as_rows, texture, write_video
from torchtrack.cli import main
from torchtrack.detectors.cascade import CascadeDetector
from torchtrack.detectors.cascade import windows as lattice
from torchtrack.features.line_histograms import integrate, mirrored_bins
from torchtrack.io import load_detector, open_source, read_camera, read_tracks
from torchtrack.metrics import evaluate_boxes
from torchtrack.simulation import Scenario, simulate
from torchtrack.training.cascade.mining import Samples, mirror, read_lattices
from torchtrack.training.cascade.train import train_cascade

QUICK = {"input_size": 160, "images": 16, "samples": 300, "stages": 3}


@pytest.fixture(scope="module")
def cascade(scene, tmp_path_factory):
    out = tmp_path_factory.mktemp("cascade") / "cascade.pt"
    assert main(["train", "cascade", str(scene), "--out", str(out), "--stages", "5", "--samples", "800"]) == 0
    return out


@pytest.fixture(scope="module")
def other_scene(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scenes") / "other"
    simulate(folder, Scenario(people=4, seconds=4, fps=10, size=(320, 240), seed=7))
    return folder


@pytest.mark.parametrize("method", ["movement", "fusion"])
def test_it_finds_other_people_for_any_method(cascade, other_scene, method):
    frames = torchtrack.track(other_scene, detector=str(cascade), method=method, offline=True)
    scores = evaluate_boxes(read_tracks(other_scene / "gt/gt.txt"), as_rows(frames)).scores()
    assert scores["MOTA"] > 60
    assert (cascade.parent / "cascade-run/summary.png").exists()


def test_most_windows_are_rejected_early(cascade, other_scene):
    detector = load_detector(cascade)
    watch = detector.watch()
    for frame in list(open_source(other_scene).frames())[::8]:
        integral = integrate(watch.votes(torch.from_numpy(frame.image).permute(2, 0, 1), frame.time)[0])
    everywhere = lattice.scan(240, 320, (24, 84))
    windows = lattice.Grid(everywhere, 240, 320).moving(integral)
    scores, counts = torch.zeros(len(windows)), [len(everywhere), len(windows)]
    for stage in detector.stages:
        windows, scores = stage(integral, windows, scores)
        counts.append(len(windows))
    assert counts[1] < 0.2 * counts[0]
    assert 0 < counts[-1] < 0.3 * counts[1]


def test_streams_in_a_batch_keep_their_own_backgrounds(cascade, scene, other_scene):
    options = {"detector": str(cascade), "detect_every": 4}
    alone = as_rows(torchtrack.track(other_scene, **options))
    together = as_rows(frame for frame in torchtrack.track(scene, other_scene, **options) if frame.name == "other")
    assert len(alone.boxes) > 20
    assert together.boxes == pytest.approx(alone.boxes, abs=0.01)


def test_a_calibration_keeps_the_windows_of_real_people_and_few_others(scene):
    camera, people = read_camera(scene / "calibration.yaml"), torch.from_numpy(read_tracks(scene / "gt/gt.txt").boxes)
    assert lattice.could_stand(people, camera).float().mean() > 0.97
    assert lattice.could_stand(lattice.to_boxes(lattice.scan(240, 320, (24, 84))), camera).float().mean() < 0.4


def test_training_reads_the_features_that_detection_does_also_in_a_mirror():
    votes, windows = torch.rand(10, 60, 80), torch.tensor([[30.0, 28, 32], [6, 30, 48]])
    rectangles = torch.tensor([[0, 0, 12, 20], [2, 5, 7, 9]])
    lattices = mirror(read_lattices(integrate(votes), windows))
    windows[:, 0] = 80 - windows[:, 0]
    seen = lattice.read_roots(integrate(votes[mirrored_bins(10)].flip(2)), windows, rectangles)
    torch.testing.assert_close(Samples.of(lattices, torch.ones(2) > 0).roots(rectangles).transpose(0, 1), seen)


def interrupt(run, trainer, *_):
    if trainer.global_step == 2:
        raise KeyboardInterrupt


def test_a_stopped_run_resumes_to_the_same_cascade(scene, tmp_path, monkeypatch):
    monkeypatch.setattr("torchtrack.training.cascade.train.draw_summary", lambda *_: None)
    train_cascade(scene, out=tmp_path / "whole.pt", colour=False, **QUICK)
    monkeypatch.setattr("torchtrack.training.run.Run.on_train_batch_start", interrupt)
    with pytest.raises(KeyboardInterrupt):
        train_cascade(scene, out=tmp_path / "parts.pt", colour=False, **QUICK)
    monkeypatch.delattr("torchtrack.training.run.Run.on_train_batch_start")
    train_cascade(scene, out=tmp_path / "parts.pt", colour=False, **QUICK)
    whole, parts = (load_detector(tmp_path / f"{name}-run/last.ckpt") for name in ("whole", "parts"))
    assert len(whole.stages) == 3
    torch.testing.assert_close(parts.state_dict(), whole.state_dict())


@pytest.mark.parametrize(("flags", "cause"), [("--input-size=40", "try a larger"), ("--stages=0", "stages must")])
def test_mistakes_are_named(scene, tmp_path, capsys, flags, cause):
    assert main(["train", "cascade", str(scene), "--out", str(tmp_path / "out.pt"), flags]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("method", ["movement", "fusion"])
def test_a_moving_camera_gets_one_warning(cascade, tmp_path, capsys, method):
    wide = (255 * texture(64, 160)).byte().permute(1, 2, 0).numpy()
    video = write_video(tmp_path / "pan.mp4", [wide[:, 2 * i : 2 * i + 96].copy() for i in range(9)], range(9))
    assert main(["track", str(video), "--method", method, "--detector", str(cascade), "--out", str(tmp_path)]) == 0
    assert " ".join(capsys.readouterr().err.split()).count("needs a fixed one") == 1


@pytest.mark.parametrize("size", [(1, 1), (20, 300), (200, 30)])
def test_stills_of_any_size_give_finite_boxes(cascade, size):
    for detector in (load_detector(cascade), CascadeDetector()):
        boxes, scores = detector(torch.randint(256, (2, 3, *size), dtype=torch.uint8))
        assert boxes.shape == (*scores.shape, 4)
        assert boxes.isfinite().all()


def test_adapt_fits_it_without_labels(scene, tmp_path):
    flags = ["--student", "cascade", "--detector", "given", "--trainer.max_steps", "2", "--out", str(tmp_path / "a.pt")]
    assert main(["adapt", str(scene), *flags]) == 0
    detector = load_detector(tmp_path / "a.pt")
    assert isinstance(detector, CascadeDetector)
    assert len(detector.stages) == 2
    assert detector.tallest > 0

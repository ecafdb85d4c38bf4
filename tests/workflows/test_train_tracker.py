import pytest
import torch
from lightning.pytorch import Callback
from torch.testing import assert_close

import torchtrack
from tests.helpers import as_rows
from torchtrack.cli import main
from torchtrack.io import read_tracks
from torchtrack.io.checkpoints import Checkpoint, load_checkpoint, save_checkpoint
from torchtrack.metrics import evaluate_boxes
from torchtrack.trackers import FusionTracker
from torchtrack.workflows import train_tracker

SMALL = {"streams": 6, "window": 4}


@pytest.fixture
def poor(tmp_path):
    step = FusionTracker().requires_grad_(False)
    step.gain_bias -= 5
    step.noise /= 30
    step.motion.drift_variance /= 30
    save_checkpoint(tmp_path / "poor.pt", Checkpoint.of(step))
    return tmp_path / "poor.pt"


def hota(scene, model):
    tracks = as_rows(torchtrack.track(scene, detector="given", model=model))
    return evaluate_boxes(read_tracks(scene / "gt/gt.txt"), tracks).scores()["HOTA"]


def test_poor_settings_are_mended_and_track_gives_the_reported_figure(scene, poor, tmp_path):
    out = tmp_path / "fitted.pt"
    figures = train_tracker(scene, out=out, model=poor, learning_rate=0.15, trainer={"max_steps": 30}, **SMALL)
    assert figures["HOTA"] == pytest.approx(hota(scene, out), abs=0.1)
    assert figures["start_HOTA"] + 5 < figures["HOTA"] > hota(scene, None) - 3
    assert all((value > 0).all() for name, value in load_checkpoint(out).weights.items() if "variance" in name)


class Stop(Callback):
    def on_train_batch_start(self, trainer, *_):
        if trainer.global_step == 3:
            raise KeyboardInterrupt


def test_an_interrupted_fit_resumes_exactly(scene, poor, tmp_path):
    def fit(name, **more):
        train_tracker(
            scene, out=tmp_path / f"{name}.pt", model=poor, every=3, trainer={"max_steps": 4, **more}, **SMALL
        )
        return load_checkpoint(tmp_path / f"{name}-run/last.ckpt").weights

    with pytest.raises(KeyboardInterrupt):
        fit("stopped", callbacks=[Stop()])
    whole = fit("whole")
    assert_close(fit("stopped"), whole, atol=0, rtol=0)
    assert not torch.equal(whole["gain_bias"], load_checkpoint(poor).weights["gain_bias"])


def test_a_fit_that_does_harm_keeps_the_starting_parameters(scene, tmp_path):
    flags = ["--every=4", "--learning-rate=150", "--streams=4", "--window=3", "--trainer.max_steps=1"]
    assert main(["train", "tracker", str(scene), "--out", str(tmp_path / "m.pt"), *flags]) == 0
    assert_close(load_checkpoint(tmp_path / "m.pt").weights, dict(FusionTracker().state_dict()))


def test_mistakes_are_named(scene, room, poor, tmp_path, capsys):
    out = ["--out", str(tmp_path / "m.pt")]
    for arguments, cause in [
        (["train", "tracker", str(tmp_path), *out], "is no sequence with gt/gt.txt"),
        (["train", "tracker", str(scene), "--every=0", *out], "every must be above 0"),
        (["train", "tracker", str(scene), "--method=occupancy", *out], "has no tracker to fit"),
        (["track", str(room / "rig.yaml"), "--model", str(poor), *out], "FloorFusionTracker cannot use"),
    ]:
        assert main(arguments) == 2
        assert cause in capsys.readouterr().err

import csv
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
import torch
from lightning.pytorch import Callback
from torch.testing import assert_close

from tests.pictures import bar_pictures, write_coco, write_yolo
from torchtrack import InputError
from torchtrack.cli import main
from torchtrack.geometry import pairwise_iou
from torchtrack.io import load_detector, read_detections
from torchtrack.io.checkpoints import load_checkpoint, load_tensors
from torchtrack.training import run, train_detector

TINY = {"backbone": "small", "from_scratch": True, "width": 8, "crop_size": 64, "batch_size": 2, "val_images": 2}
FLAGS = [f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}") for name, value in TINY.items()]


@pytest.fixture(scope="module")
def bars(tmp_path_factory):
    return write_yolo(tmp_path_factory.mktemp("bars"), bar_pictures(30))


@pytest.fixture(scope="module")
def trained(bars, tmp_path_factory):
    out = tmp_path_factory.mktemp("trained") / "bars.pt"
    settings = {"backbone": "small", "crop_size": 80, "input_size": 80, "batch_size": 4, "zoom": 1.1}
    return out, train_detector(bars, out=out, trainer={"max_steps": 60}, **settings)


def log_of(out):
    with (out.parent / f"{out.stem}-run/metrics.csv").open() as file:
        return [{name: float(value) for name, value in row.items() if value} for row in csv.DictReader(file)]


def test_it_learns_and_its_file_finds_the_bars_in_new_images(trained, tmp_path):
    out, figures = trained
    pictures = list(bar_pictures(4, seed=100))
    images = write_yolo(tmp_path, pictures) / "images/train"
    assert main(["detect", str(images), "--out", str(tmp_path / "det.txt"), "--detector", str(out)]) == 0
    found = read_detections(tmp_path / "det.txt")
    for number, (_, boxes) in enumerate(pictures, 1):
        strongest = torch.tensor(found.boxes[found.at(number)][:2])
        assert (pairwise_iou(torch.tensor(boxes), strongest).amax(1) > 0.5).all()
    assert figures["AP50"] > 0.9
    assert figures["AP"] == pytest.approx(max(row.get("val/AP", 0) for row in log_of(out)))
    assert (out.parent / "bars-run/summary.png").read_bytes().startswith(b"\x89PNG")
    assert load_detector(out.parent / "bars-run/last.ckpt").arguments() == load_detector(out).arguments()


def test_fine_tuning_starts_from_the_file_and_takes_options_from_yaml(trained, tmp_path, capsys):
    data, out = write_coco(tmp_path / "set", bar_pictures(12, seed=50)), tmp_path / "tuned.pt"
    config = tmp_path / "config.yaml"
    config.write_text(
        f"detector: {trained[0]}\ncrop_size: 80\nbatch_size: 2\nval: [{data.parents[1]}]\n"
        "trainer: {precision: bf16-mixed, accumulate_grad_batches: 2, max_steps: 9}"
    )
    arguments = [str(write_yolo(tmp_path / "more", bar_pictures(3))), "--out", str(out), "--config", str(config)]
    assert main(["train", "detector", *arguments, "--trainer.max_steps", "1"]) == 0
    assert "AP50" in capsys.readouterr().out
    (row,) = log_of(out)
    assert (row["step"], row["val/AP50"] > 0.8) == (1, True)
    assert load_tensors(tmp_path / "tuned-run/last.ckpt")["callbacks"]["Run"]["batches"] == 2


def command(data, out, *more):
    return [sys.executable, "-m", "torchtrack", "train", "detector", str(data), "--out", str(out), *FLAGS, *more]


def test_a_killed_run_resumes_to_the_very_same_weights(bars, tmp_path):
    steps, last = {"max_steps": 16}, tmp_path / "killed-run/last.ckpt"
    with subprocess.Popen(command(bars, tmp_path / "killed.pt", "--trainer.max_steps=16")) as process:
        while not last.exists() and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    assert 0 < load_tensors(last)["global_step"] < 16
    with pytest.raises(InputError, match="unfinished run with other seed"):
        train_detector(bars, out=tmp_path / "killed.pt", trainer=steps, seed=1, **TINY)
    for name in ("killed", "whole"):
        train_detector(bars, out=tmp_path / f"{name}.pt", trainer=steps, **TINY)
    assert_close(
        load_checkpoint(last).weights, load_checkpoint(tmp_path / "whole-run/last.ckpt").weights, atol=0, rtol=0
    )
    killed, whole = ([{**row, "minutes": 0} for row in log_of(tmp_path / f"{name}.pt")] for name in ("killed", "whole"))
    assert killed == whole


def test_two_processes_share_the_work(bars, tmp_path):
    flags = ["--trainer.accelerator=cpu", "--trainer.devices=2", "--trainer.strategy=ddp", "--trainer.max_epochs=1"]
    done = subprocess.run(command(bars, tmp_path / "two.pt", *flags), capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout.count("AP50")) == (0, 1), done.stderr
    # Of the 21 images that are trained on, a step now takes four.
    assert log_of(tmp_path / "two.pt")[-1]["step"] == 5
    train_detector(bars, out=tmp_path / "one.pt", trainer={"max_steps": 5}, **TINY)
    one, two = (load_checkpoint(tmp_path / f"{name}-run/last.ckpt").weights["heads.weight"] for name in ("one", "two"))
    assert not torch.allclose(one, two)


class Tick(Callback):
    """Let each step take two seconds."""

    clock = SimpleNamespace(now=0.0)

    def on_train_batch_start(self, *_):
        self.clock.now += 2


def test_the_schedule_fits_itself_to_the_minutes(bars, tmp_path, monkeypatch):
    monkeypatch.setattr(run, "time", SimpleNamespace(monotonic=lambda: Tick.clock.now))
    train_detector(bars, out=tmp_path / "d.pt", minutes=1, trainer={"callbacks": [Tick()]}, **TINY)
    rates = [row["train/rate"] for row in log_of(tmp_path / "d.pt") if "train/rate" in row]
    assert 56 <= Tick.clock.now <= 60
    assert (rates[0], rates == sorted(rates, reverse=True), rates[-1] < 0.1) == (1, True, True)


@pytest.mark.parametrize("name", ["fasterrcnn_mobilenet_v3_large_320_fpn", "ssdlite320_mobilenet_v3_large"])
def test_torchvisions_detectors_train_through_the_same_command(bars, tmp_path, name):
    settings = {"detector": f"torchvision:{name}", "from_scratch": True, "input_size": 64, "val_images": 1}
    train_detector(bars, out=tmp_path / "d.pt", trainer={"max_steps": 1}, **settings)
    assert load_tensors(tmp_path / "d-run/last.ckpt")["optimizer_states"][0]["state"][0]["exp_avg"].any()
    detector = load_detector(tmp_path / "d.pt", min_score=0)
    with torch.inference_mode():
        boxes, _ = detector.candidates(torch.randint(255, (1, 3, 128, 192), dtype=torch.uint8))
    assert (detector.name, boxes.size(2)) == (name, 4)
    assert (boxes <= torch.tensor([192.01, 128.01] * 2)).all()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--minutes=0"], "minutes must be a positive number"),
        (["--batch-size=0"], "batch_size must be at least 2"),
        (["--input-size=3"], "input_size must be 32 or more"),
        (["--width=0"], "width must be"),
        (["--trainer.max_stepz=3"], "has no option 'max_stepz'"),
        (["--trainer.precision=7"], "trainer: "),
        (["--trainer.accelerator=tpu"], "trainer: "),
        (["--detector=hf:facebook/detr-resnet-50"], "is no detector to train"),
        (["--learning-rate=1e18", "--trainer.max_steps=40"], "training diverged"),
        (["--val", "nowhere"], "nowhere: no such file"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(bars, tmp_path, capsys, flags, cause):
    assert main(command(bars, tmp_path / "d.pt", *flags)[3:]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "d.pt").exists()

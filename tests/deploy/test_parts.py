"""The other methods and the detectors against the trackers that hold them, devices, and refusals."""

import json
import re
import zipfile
from itertools import islice

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from tests.deploy.common import assert_holds_no_device
from tests.helpers import slow
from torchtrack import InputError, RigTracker, Tracker, read_camera
from torchtrack.cli import main
from torchtrack.deploy import export, formats
from torchtrack.detectors import CascadeDetector, FieldDetector
from torchtrack.io import load_detector, open_source
from torchtrack.io.checkpoints import Checkpoint, save_checkpoint
from torchtrack.io.rig import read_rig
from torchtrack.pipeline.methods import METHODS
from torchtrack.trackers import FusionTracker
from torchtrack.trackers.inputs import pad_views

IN_IMAGE = [name for name, (step, _) in METHODS.items() if step and ":" not in name]
ON_FLOOR = [name for name, (_, step) in METHODS.items() if step and ":" not in name]


def moments(source, count):
    """Yield the image, the boxes, the scores and the time of a source's first frames."""
    found = source.detections
    for frame in islice(source.frames(), count):
        rows = found.at(frame.number)
        yield *map(torch.tensor, (frame.image, found.boxes[rows], found.scores[rows])), frame.time


@pytest.fixture(scope="module")
def checkpoints(tmp_path_factory):
    """Untrained detectors that find something everywhere."""
    torch.manual_seed(0)
    field, cascade = FieldDetector("small", 96, 8, tallest=60), CascadeDetector([4], input_size=96)
    field.heads.bias.data[0] = 0.5
    field.heads.weight.data *= 30
    for tensor in cascade.stages[0].classifier.state_dict().values():
        if tensor.is_floating_point():
            tensor.normal_()
    cascade.stages[0].rectangles[:] = torch.tensor([2, 2, 10, 18])
    paths = {name: tmp_path_factory.mktemp("detectors") / f"{name}.pt" for name in ("field", "cascade")}
    for path, detector in zip(paths.values(), (field, cascade)):
        save_checkpoint(path, Checkpoint.of(detector, **detector.arguments()))
    return paths


@pytest.mark.parametrize("method", IN_IMAGE)
def test_a_method_in_the_image_follows_as_tracker_does(exported, scene, method):
    scripted = torch.jit.load(exported("torchscript", "--method", method, "--frames"))
    tracker = Tracker(METHODS[method][0]())
    for image, boxes, scores, time in moments(open_source(scene, given=True), 8):
        (ids, own), expected = (
            scripted.update(boxes, scores, time, image),
            tracker.update(boxes, scores, time, frame=image),
        )
        assert ids.tolist() == expected.ids.tolist()
        assert_close(own, expected.boxes, atol=0.5, rtol=0)
    assert len(ids) > 1


@pytest.mark.parametrize("method", [pytest.param(name, marks=[slow] * (name == "choice")) for name in ON_FLOOR])
def test_a_method_on_the_floor_follows_as_rig_tracker_does(exported, room, method):
    settings = {"min_mark": 0} if method == "choice" else {}  # or nobody would have walked for long enough
    flags = ("--method", method, "--calibration", room / "rig.yaml", "--tracker-settings", json.dumps(settings))
    scripted = torch.jit.load(exported("torchscript", *flags))
    rig, takes = read_rig(room / "rig.yaml", given=True), json.loads(scripted.description)["inputs"]
    tracker, state = (
        RigTracker([one.camera for one in rig.cameras], METHODS[method][1](**settings)),
        scripted.init_state(1),
    )
    for views in zip(*(moments(source, 16) for source in rig.sources)):
        images, boxes, scores, times = map(list, zip(*views))
        everything = dict(zip(("boxes", "scores"), map(torch.from_numpy, pad_views(boxes, scores))))
        everything |= {"frames": torch.stack(images), "active": torch.ones(4), "time": torch.tensor(np.array(times[0]))}
        state, tracks = scripted(state, **{name: everything[name][None] for name in takes})
        expected = tracker.update(boxes, scores, times[0], frames=images if "frames" in takes else None)
        assert tracks["ids"][tracks["ids"] > 0].tolist() == expected.ids.tolist()
        assert_close(tracks["positions"][tracks["ids"] > 0], expected.positions, atol=0.05, rtol=0)
    assert len(expected) > 0


def test_one_calibrated_camera_keeps_update(exported, scene):
    scripted = torch.jit.load(exported("torchscript", "--calibration", scene / "calibration.yaml"))
    tracker = RigTracker([read_camera(scene / "calibration.yaml")])
    for _, boxes, scores, time in moments(open_source(scene, given=True), 6):
        (ids, own), (expected,) = scripted.update(boxes, scores, time), tracker.update([boxes], [scores], time).views
        assert_close((ids, own), (expected.ids, expected.boxes))
    assert len(ids) > 1


@pytest.mark.parametrize("kind", ["field", "cascade"])
def test_frames_in_and_boxes_or_tracks_out(exported, checkpoints, scene, kind):
    alone = torch.jit.load(exported("torchscript", "--detector", checkpoints[kind], "--method", "none"))
    both = torch.jit.load(exported("torchscript", "--detector", checkpoints[kind]))
    detector, tracker = load_detector(checkpoints[kind]), Tracker()
    watch = detector.watch() if kind == "cascade" else lambda image, _: detector(image[None])
    for image, _, _, time in moments(open_source(scene, given=True), 6):
        with torch.no_grad():
            boxes, scores = watch(image.permute(2, 0, 1), time)
        boxes, scores = boxes[scores > 0], scores[scores > 0]
        assert_close(alone.update(image, time), (boxes, scores), atol=0.01, rtol=0)
        expected = tracker.update(boxes, scores, time, frame=image)
        assert_close(both.update(image, time), (expected.ids, expected.boxes), atol=0.1, rtol=0)
    assert len(expected) > 0


@slow
def test_the_field_detector_as_pt2_holds_no_device(exported, checkpoints):
    assert_holds_no_device(exported("pt2", "--detector", checkpoints["field"], "--method", "none"))


@slow
@pytest.mark.parametrize("method", [name for name in METHODS if name != "fusion"])
def test_a_method_as_pt2_holds_no_device(exported, method):
    assert_holds_no_device(exported("pt2", "--method", method))


def test_a_scripted_file_names_no_device(exported):
    with zipfile.ZipFile(exported("torchscript")) as archive:
        code = "".join(archive.read(name).decode() for name in archive.namelist() if name.endswith(".py"))
    assert "def update" in code
    assert "torch.device(" not in code


@slow
@pytest.mark.parametrize("format", ["onnx", "aoti"])
@pytest.mark.parametrize("parts", ["detector", "both", "floor"])
def test_the_other_graphs_pass_their_own_check(exported, checkpoints, room, format, parts):
    flags = {
        "detector": ["--detector", checkpoints["field"], "--method", "none"],
        "both": ["--detector", checkpoints["field"]],
        "floor": ["--calibration", room / "rig.yaml"],
    }
    assert exported(format, *flags[parts]).stat().st_size > 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--format tflite", "use torchscript or pt2 or onnx or aoti"),
        ("--format onnx --method occupancy", "use torchscript or pt2"),
        ("--format pt2 --detector {cascade}", "use torchscript$"),
        ("--detector hf:facebook/detr-resnet-50", "A field detector exports as torchscript, pt2, onnx, aoti"),
        ("--detector {cascade} --method choice", "uses no detector"),
        ("--detector missing.pt", "no such file"),
        ("--method none", "nothing to export"),
        ("--method sort", "there is no method"),
        ("--method movement --calibration {rig}", "works in one camera"),
        ("--format aoti", "needs a C.. compiler"),
        ('--tracker-settings {{"speed":1}}', "has no 'speed'"),
        ("--size [8,8]", "sides must be from 32"),
    ],
)
def test_a_refusal_is_one_message_and_leaves_nothing(checkpoints, room, tmp_path, capsys, monkeypatch, flags, cause):
    monkeypatch.setenv("CXX", "no-such-compiler")
    words = [word.format(rig=room / "rig.yaml", **checkpoints) for word in flags.split()]
    assert main(["export", "--out", str(tmp_path / "model.pt2"), *words]) == 2
    assert re.search(cause, capsys.readouterr().err.splitlines()[-1])
    assert not list(tmp_path.iterdir())


def test_a_file_that_differs_from_eager_does_not_replace_the_old_one(exported, tmp_path, monkeypatch):
    other, path = exported("torchscript").read_bytes(), tmp_path / "tracker.pt"
    wrong = formats.FORMATS["torchscript"]._replace(write=lambda program, text, draft, _: draft.write_bytes(other))
    monkeypatch.setitem(formats.FORMATS, "torchscript", wrong)
    path.write_text("old")
    step = FusionTracker()
    step.noise.data *= 2
    with pytest.raises(InputError, match="differs from eager"):
        export(path, step)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


class Unscriptable(FusionTracker):
    def _gain(self, *parts, **_):
        return super()._gain(*parts)


def test_a_users_step_that_does_not_script_is_refused(tmp_path):
    with pytest.raises(InputError, match="Unscriptable cannot be exported as torchscript"):
        export(tmp_path / "tracker.pt", Unscriptable())
    assert not list(tmp_path.iterdir())

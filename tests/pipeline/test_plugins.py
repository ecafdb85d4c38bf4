"""A user's own method and detector. The method is the one in the manual."""

import re
from pathlib import Path

import numpy as np
import pytest
import supervision as sv
import torch

import torchtrack
from tests.helpers import as_rows, write_video
from torchtrack.cli import main
from torchtrack.io import read_tracks
from torchtrack.metrics import evaluate, evaluate_boxes
from torchtrack.pipeline.plugins import load_plugin

DETECTORS = """
from torchtrack.detectors import Detections, Detector

def find(image):
    rows, columns = (image[..., 0] > 128).nonzero()
    return ([[columns.min(), rows.min(), columns.max() + 1, rows.max() + 1]], [0.9]) if len(rows) else None

class Fixed(Detector):
    def __init__(self, left: float = 1.0):
        super().__init__()
        self.box = torch.tensor([left, 10, left + 20, 60])

    def candidates(self, images):
        return Detections(self.box.expand(len(images), 1, 4), torch.full((len(images), 1), 0.9))
"""


@pytest.fixture(scope="module")
def mine(tmp_path_factory):
    manual = (Path(__file__).parents[2] / "docs/extending.md").read_text()
    path = tmp_path_factory.mktemp("plugins") / "my file.py"
    path.write_text(re.findall(r"```python\n(.*?)```", manual, re.DOTALL)[-1] + DETECTORS)
    return path


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    """Two empty frames, then a red bar that moves right by 2 pixels a frame."""
    images = np.zeros((10, 96, 128, 3), np.uint8)
    for frame in range(2, 10):
        images[frame, 20:80, 2 * frame : 2 * frame + 24, 0] = 255
    return write_video(tmp_path_factory.mktemp("clips") / "bar.mp4", images, np.arange(10) / 25)


@pytest.mark.parametrize("flags", [[], ["--offline"], ["--tracker-settings", "{min_overlap: 0.1}"]], ids=str)
def test_a_method_from_a_file_tracks(mine, scene, tmp_path, flags):
    method = f"py:{mine}:OverlapTracker"
    assert main(["track", str(scene), "--detector", "given", "--method", method, "--out", str(tmp_path), *flags]) == 0
    assert evaluate(scene, tmp_path / "plaza.txt")["COMBINED"]["MOTA"] > 60


def test_a_class_is_a_method_alone_and_in_a_batch(mine, scene):
    method = load_plugin(f"py:{mine}:OverlapTracker")
    alone = as_rows(torchtrack.track(scene, detector="given", method=method))
    both = torchtrack.track(scene, scene, detector="given", method=method)
    assert np.array_equal(as_rows(frame for frame in both if frame.name == "plaza").ids, alone.ids)
    assert evaluate_boxes(read_tracks(scene / "gt/gt.txt"), alone).scores()["MOTA"] > 60


def test_a_function_is_a_detector(mine, clip, tmp_path):
    find = load_plugin(f"py:{mine}:find")

    def as_supervision(image):
        found = find(image)
        return sv.Detections.empty() if found is None else sv.Detections(np.array(found[0]))

    for detector in (find, as_supervision):
        frames = list(torchtrack.track(clip, detector=detector))
        assert [frame.ids.tolist() for frame in frames] == [[]] * 2 + [[1]] * 8
        assert frames[-1].boxes[0].tolist() == pytest.approx([18, 20, 42, 80], abs=2)
    assert main(["track", str(clip), "--detector", f"py:{mine}:find", "--out", str(tmp_path)]) == 0
    assert read_tracks(tmp_path / "bar.txt").frames.tolist() == list(range(3, 11))


def test_a_detector_class_takes_its_settings(mine, clip):
    frames = torchtrack.track(clip, detector=f"py:{mine}:Fixed", detector_settings={"left": 33})
    assert next(frames).boxes[0].tolist() == pytest.approx([33, 10, 53, 60], abs=0.01)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ("nobody", "boxes and scores"),
        ((torch.ones(2, 5), torch.ones(2)), r"not \(2, 5\)"),
        (([[0, 0, 9, 9]], [87]), r"in \[0, 1\]"),
        (([[50, 50, 9, 9]], [0.9]), "left, top, right, bottom"),
    ],
)
def test_a_wrong_result_is_explained(clip, result, message):
    with pytest.raises(torchtrack.InputError, match=message):
        next(torchtrack.track(clip, detector=lambda image: result))


@pytest.mark.parametrize(
    ("option", "name", "message"),
    [
        ("method", "py:{mine}:find", "class of torch.nn.Module"),
        ("method", "py:{mine}:Absent", "defines no 'Absent'"),
        ("method", "py:absent.py:Step", "no such file"),
        ("method", "py:absent_module:Step", "No module named"),
        ("method", "py:Step", "must be py:FILE.py:NAME"),
        ("detector", "py:{mine}:OverlapTracker", "a detector must be"),
        ("detector", "py:{broken}:find", "broken.py, line 2"),
    ],
)
def test_a_wrong_name_is_explained_at_once(mine, clip, tmp_path, option, name, message):
    (tmp_path / "broken.py").write_text("\ndef find(:\n")
    with pytest.raises(torchtrack.InputError, match=message):
        torchtrack.track(clip, **{option: name.format(mine=mine, broken=tmp_path / "broken.py")})

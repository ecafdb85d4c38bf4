"""The default tracker in each format, called as the examples and the manual do."""

import json
import os
import shutil
import subprocess
import sys
from io import StringIO
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from tests.deploy.common import assert_holds_no_device
from tests.helpers import person, random_boxes, real_data, slow
from torchtrack import Tracker
from torchtrack.trackers import FusionTracker

EXAMPLES = Path(__file__).parents[2] / "export"
FPS = 30


@pytest.fixture
def scripted(exported):
    return torch.jit.load(exported("torchscript"))


@pytest.fixture(scope="module")
def cpp_program(tmp_path_factory):
    if not (shutil.which("make") and shutil.which(os.environ.get("CXX", "g++"))):
        pytest.skip("needs make and a C++ compiler")
    program = tmp_path_factory.mktemp("cpp") / "track"
    subprocess.run(["make", "-C", EXAMPLES, f"PYTHON={sys.executable}", f"OUT={program}"], check=True)
    return program


@pytest.fixture(scope="module", params=["simulated", "real"])
def sequence(request, tmp_path_factory):
    """A detection file, and the rows of frame, id and box that `Tracker` makes of it."""
    if request.param == "real":
        path = real_data("mot17-half/MOT17-02/det/det.txt")
    else:  # a crowd that outgrows the first slots twice, and frames with nobody
        path, random = tmp_path_factory.mktemp("crowd") / "det.txt", np.random.default_rng(0)
        frames = [frame for frame in range(1, 41) if frame not in (20, 21)]
        rows = [[frame, -1, 60 * one + frame, 50, 40, 100, 0] for frame in frames for one in range(frame)]
        np.savetxt(path, rows + random.random((len(rows), 7)) * [0, 0, 3, 3, 3, 3, 1], "%g", ",")
    # In the file's order, as the examples read it: of two newcomers with one score, the first gets the lower id.
    table, tracker, rows = np.loadtxt(path, delimiter=","), Tracker(), []
    table[:, 4:6] += table[:, 2:4]
    for frame in range(1, int(table[:, 0].max()) + 1):
        found = table[table[:, 0] == frame]
        tracks = tracker.update(found[:, 2:6], found[:, 6], (frame - 1) / FPS)
        sizes = tracks.boxes[:, 2:] - tracks.boxes[:, :2]
        rows.append(np.column_stack([np.full(len(tracks), frame), tracks.ids, tracks.boxes[:, :2], sizes]))
    assert tracker.state.slots.free.size(2) > 24
    return path, np.concatenate(rows)


def assert_tracks_as_eager(command, sequence):
    path, expected = sequence
    printed = subprocess.run([*command, path, str(FPS)], check=True, stdout=subprocess.PIPE, text=True).stdout
    rows = np.loadtxt(StringIO(printed), delimiter=",")
    np.testing.assert_array_equal(rows[:, :2], expected[:, :2])
    np.testing.assert_allclose(rows[:, 2:6], expected[:, 2:], atol=0.1)


@pytest.mark.parametrize(
    ("format", "example", "absent"),
    [
        ("torchscript", "with_torchscript.py", "torchvision"),
        ("pt2", "with_pt2.py", "torchvision"),
        ("onnx", "with_onnxruntime.py", "torch"),
        pytest.param("aoti", "with_pt2.py", "torchvision", marks=slow),
    ],
)
def test_a_python_example_gives_eagers_ids_without_torchtrack(exported, sequence, format, example, absent):
    start = (
        f"import runpy, sys; sys.modules.update(torchtrack=None, kornia=None, {absent}=None); "
        "runpy.run_path(sys.argv.pop(1))"
    )
    assert_tracks_as_eager([sys.executable, "-c", start, EXAMPLES / example, exported(format)], sequence)


def test_the_pt2_file_holds_no_device(exported):
    assert_holds_no_device(exported("pt2"))


def test_the_cpp_example_gives_eagers_ids(exported, sequence, cpp_program):
    assert_tracks_as_eager([cpp_program, exported("torchscript")], sequence)


def test_update_agrees_with_tracker_on_any_streams(scripted):
    @given(st.integers(1, 3), st.lists(st.tuples(st.integers(0, 30), st.floats(0, 4)), min_size=1, max_size=4))
    def check(streams, frames):
        torch.manual_seed(len(frames))
        tracker, people, time = Tracker(), random_boxes(streams, 30, extent=900), 1.7e9
        scripted.reset()
        for count, pause in frames:
            time += pause
            boxes, scores = people[:, :count] + torch.rand(streams, count, 4), torch.rand(streams, count)
            (ids, own), expected = scripted.update(boxes, scores, time), tracker.update(boxes, scores, time)
            assert [row[row > 0].tolist() for row in ids] == [tracks.ids.tolist() for tracks in expected]
            assert_close(own[ids > 0], expected.boxes[expected.mask], atol=0.01, rtol=0)

    check()


@pytest.mark.parametrize("nobody", [(None, None), (torch.zeros(0), torch.zeros(0)), (torch.zeros(0, 4), None)])
def test_nobody_is_an_empty_result_and_tracks_age(scripted, nobody):
    assert scripted.update([person(10.0)], [0.9], 0)[0].tolist() == [1]
    ids, boxes = scripted.update(*nobody, 10.0)
    assert (ids.shape, boxes.shape) == ((0,), (0, 4))
    assert scripted.update(torch.tensor([person(10)]), torch.tensor([0.99]), 10.1)[0].tolist() == [2]


@pytest.mark.parametrize(
    ("boxes", "scores", "time", "cause"),
    [
        ([person(10.0)], [3.0], 2.0, "scores must lie in"),
        ([[50.0, 50.0, 20.0, 80.0]], [0.9], 2.0, "left, top, right, bottom"),
        ([person(10.0)], [0.9, 0.9], 2.0, "scores must have the shape"),
        ([person(10.0)], [0.9], 0.5, "time went back"),
        ([person(10.0)], [0.9], float("nan"), "time must be finite"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(scripted, boxes, scores, time, cause):
    scripted.update([person(10.0)], [0.9], 1.0)
    with pytest.raises(torch.jit.Error) as raised:
        scripted.update(boxes, scores, time)
    assert cause in str(raised.value).strip().splitlines()[-1]
    assert scripted.update([person(11.0)], [0.9], 1.04)[0].tolist() == [1]


def test_a_row_that_is_not_finite_is_dropped_and_no_graph_piles_up(scripted):
    boxes = torch.tensor([[float("nan")] * 4, person(10)], requires_grad=True)
    with pytest.warns(UserWarning, match="not finite"):
        ids, boxes = scripted.update(boxes, torch.tensor([0.9, 0.9]), 0.0)
    assert ids.tolist() == [1]
    assert not boxes.requires_grad


def test_the_step_is_pure_and_names_the_row_that_each_took(scripted):
    state = scripted.init_state(2)
    boxes = torch.tensor([[person(10), person(200), person(400)]] * 2)
    inputs = {"boxes": boxes, "scores": torch.tensor([[0.9, 0.01, 0.95], [0, 0.9, 0]]), "time": torch.zeros(2)}
    for _ in range(2):
        tracks = scripted(state, **inputs)[1]
        assert tracks["ids"][:, :3].tolist() == [[1, 2, 0], [1, 0, 0]]
        assert tracks["detections"][:, :3].tolist() == [[2, 0, -1], [1, -1, -1]]


def test_the_settings_take_effect_and_are_in_the_file(exported):
    files = {"torchtrack.json": ""}
    path = exported("torchscript", "--tracker-settings", "{max_unseen: 0.5, min_score: 0.6}")
    scripted, description = torch.jit.load(path, _extra_files=files), json.loads(files["torchtrack.json"])
    assert description == json.loads(scripted.description)
    assert (description["version"], description["settings"]["tracker_settings"]["max_unseen"]) == (1, 0.5)
    assert description["inputs"]["boxes"]["shape"] == ["batch", "detections", 4]
    tracker = Tracker(FusionTracker(max_unseen=0.5), min_score=0.6)
    for time, last_id in [(0.0, 1), (0.1, 1), (1.0, 2)]:
        seen = [person(10.0), person(200.0)], [0.99, 0.59], time
        assert scripted.update(*seen)[0].tolist() == tracker.update(*seen).ids.tolist() == [last_id]

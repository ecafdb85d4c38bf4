"""What makes a step faster must leave its tracks alone."""

import logging
import shutil

import pytest
import torch
from torch._inductor import config
from torch.testing import assert_close

from tests.helpers import person, random_boxes, slow
from torchtrack import Tracker
from torchtrack.trackers import FusionTracker, MovementTracker, Observation, builds

needs_compiler = pytest.mark.skipif(not shutil.which("g++"), reason="needs a C++ compiler")


@pytest.fixture(autouse=True)
def _own_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))


def crowds(sizes, frames):
    """Yield padded boxes and scores for streams of these sizes, in which people come and go."""
    people, speeds = random_boxes(len(sizes), max(sizes), extent=2000), torch.randn(len(sizes), max(sizes), 2)
    present = torch.arange(max(sizes)) < torch.tensor(sizes).unsqueeze(1)
    for frame in range(frames):
        scores = (0.7 + 0.3 * torch.rand(present.shape)) * present * (torch.rand(present.shape) < 0.3 + frame / 10)
        yield people + frame * speeds.repeat(1, 1, 2), scores


def assert_same(found, expected):
    assert found.ids.tolist() == expected.ids.tolist()
    assert found.detections.tolist() == expected.detections.tolist()
    assert_close(found.boxes, expected.boxes, atol=0.02, rtol=0)


def test_streams_in_cohorts_are_tracked_as_alone():
    sizes = [2, 150, 0, 5, 3, 40]
    together, alone = Tracker(), [Tracker() for _ in sizes]
    for boxes, scores in crowds(sizes, 12):
        for tracks, tracker, *own in zip(together.update(boxes, scores), alone, boxes, scores):
            assert_same(tracks, tracker.update(*own))
    assert len(together._cohorts.parts) > 1
    assert len(tracks) > 30


@needs_compiler
@pytest.mark.parametrize("threads", [1, pytest.param(2, marks=slow)])
def test_one_build_gives_eagers_tracks_for_any_count_and_is_found_again(monkeypatch, caplog, threads):
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads)
    monkeypatch.setattr(torch, "set_num_threads", lambda _: None)
    caplog.set_level(logging.INFO)
    for sizes in ([30] * threads, [3, 70, 0]):
        compiled, eager = Tracker(compile=True), Tracker()
        for boxes, scores in crowds(sizes, 12):
            for found, expected in zip(compiled.update(boxes, scores), eager.update(boxes, scores)):
                assert_same(found, expected)
        assert not compiled._step._failed
        builds.load.cache_clear()
    assert caplog.text.count("compiling the tracker") == 1


@pytest.mark.parametrize(("threads", "streams", "threaded"), [(1, 3, False), (2, 1, False), (2, 3, True)])
def test_code_for_threads_is_built_only_where_they_have_work(monkeypatch, threads, streams, threaded):
    def refuse(*arguments):
        raise builds.BuildError(f"threaded is {arguments[-1]}")

    monkeypatch.setattr(builds, "build", refuse)
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads)
    monkeypatch.setattr(torch, "set_num_threads", lambda _: None)
    with pytest.warns(RuntimeWarning, match=f"threaded is {threaded}"):
        Tracker(compile=True).update(random_boxes(streams, 4))


def test_other_settings_or_weights_are_another_build():
    changed = FusionTracker()
    changed.noise.data *= 2
    steps = (FusionTracker(), FusionTracker(), FusionTracker(max_unseen=1.0), changed)
    names = [builds._fingerprint(step, torch.device("cpu"), "") for step in steps]
    assert (names[0] == names[1], len(set(names))) == (True, 3)


def test_without_a_compiler_the_step_runs_as_usual():
    tracker = Tracker(FusionTracker(max_unseen=2.5), compile=True)
    no_compiler = config.patch({"cpp.cxx": (None, "no-such-compiler")})
    with no_compiler, pytest.warns(RuntimeWarning, match="runs uncompiled.*compiler"):
        assert tracker.update([person(10.0)], [0.9]).ids.tolist() == [1]


def test_a_step_on_the_pixels_starts_no_build(monkeypatch):
    monkeypatch.setattr(builds, "build", lambda *_: pytest.fail("a build was started"))
    with pytest.warns(RuntimeWarning, match="MovementTracker runs uncompiled.*pixels"):
        tracker = Tracker(MovementTracker(), compile=True)
    tracks = tracker.advance([person(10.0)], [0.9], 0.0, torch.rand(3, 240, 320))
    assert tracks.born.sum() == 1


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@torch.no_grad()
def test_the_step_replays_as_a_cuda_graph():
    step, graph = FusionTracker().cuda(), torch.cuda.CUDAGraph()
    state, seen = (
        step.init_state(2),
        Observation(random_boxes(2, 8).cuda(), torch.rand(2, 8).cuda(), torch.ones(2).cuda()),
    )
    step(state, seen)
    with torch.cuda.graph(graph):
        result = step(state, seen)
    seen.boxes.copy_(random_boxes(2, 8))
    graph.replay()
    assert_close(result, step(state, seen))

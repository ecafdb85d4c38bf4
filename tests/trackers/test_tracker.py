"""`Tracker.update` as a user calls it: the inputs that break other trackers, and wrong ones."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.utils._pytree import tree_leaves

from tests.helpers import person, random_boxes
from torchtrack import InputError, InputWarning, Tracker


def settled(boxes, frames=10):
    """Return a tracker that has seen `boxes` stand still until time 0."""
    tracker = Tracker()
    for frame in range(-frames, 1):
        tracker.update(boxes, np.full(np.shape(boxes)[:-1], 0.9), time=frame / 25)
    return tracker


@pytest.mark.parametrize("frames_between", [0, 250])
def test_someone_on_the_same_spot_ten_seconds_later_gets_a_new_id(frames_between):
    tracker = settled([person(50)])
    for frame in range(frames_between):
        tracker.update(None, None, time=(frame + 1) / 25)
    assert tracker.update([person(50)], [0.9], time=10.1).ids.tolist() == [2]


@pytest.mark.parametrize("nothing", [None, [], np.zeros(0), torch.zeros(0), np.zeros((0, 4))], ids=str)
def test_no_detections_give_no_tracks_and_tracks_age(nothing):
    tracker = settled([person(50)])
    tracks = tracker.update(nothing, None if nothing is None else [], time=0.04)
    assert (tracks.ids.shape, tracks.boxes.shape) == ((0,), (0, 4))
    assert len(tracker.update(nothing, time=1.0, include_lost=True)) == 1
    assert len(tracker.update(nothing, time=4.0, include_lost=True)) == 0


def test_a_nan_row_is_dropped_with_one_warning_and_other_streams_are_unchanged():
    boxes = np.array([[person(50), person(300)], [person(80), person(200)]])
    broken = boxes.copy()
    broken[0, 1, 2] = np.nan
    clean = settled(boxes).update(boxes, np.full((2, 2), 0.9), time=0.04)
    with pytest.warns(InputWarning, match="row 1 of stream 0") as caught:
        tracks = settled(boxes).update(broken, np.full((2, 2), 0.9), time=0.04)
    assert [warning.filename for warning in caught] == [__file__]
    assert tracks[0].ids.tolist() == [1]
    assert torch.equal(tracks[1].boxes, clean[1].boxes)


@pytest.mark.parametrize("heights_a_second", [0.4, 0.9, 1.4])
@pytest.mark.parametrize(("fps", "dropped"), [(30, 0), (7, 0), (2, 0), (30, 0.5), (7, 0.3)])
def test_one_walk_keeps_one_id_at_any_frame_rate(fps, dropped, heights_a_second):
    random, tracker, ids = np.random.default_rng(0), Tracker(), []
    for time in np.arange(0, 8, 1 / fps):
        if random.random() >= dropped:
            box = person(100 * heights_a_second * time, 100 + 5 * time) + random.normal(0, 1, 4)
            ids.append(tracker.update([box], [0.9], time=time).ids.tolist())
    assert ids == [[1]] * len(ids)


def test_a_hidden_person_has_a_predicted_box_and_comes_back_under_the_same_id():
    tracker = Tracker()
    for frame in range(25):
        tracker.update([person(3 * frame)], [0.9], time=frame / 25)
    for frame in range(25, 30):
        tracks = tracker.update([], [], time=frame / 25, include_lost=True)
        assert tracks.predicted.tolist() == [True]
        assert tracks.boxes[0].tolist() == pytest.approx(person(3 * frame), abs=3)
    tracks = tracker.update([person(90)], [0.9], time=30 / 25)
    assert (tracks.ids.tolist(), tracks.predicted.tolist()) == ([1], [False])


@pytest.mark.parametrize("offset", [0, 0.01, 1])
def test_nearly_equal_boxes_never_share_an_id(offset):
    tracker = Tracker()
    for frame in range(30):
        tracks = tracker.update([person(frame), person(frame + offset)], [0.9, 0.9], time=frame / 25)
        assert sorted(tracks.ids.tolist()) == [1, 2]


@given(st.permutations(range(5)))
def test_each_track_names_the_detection_that_it_took(order):
    boxes = torch.tensor([person(100 * index) for index in range(5)])
    scores = torch.tensor([0.9, 0.01, 0.8, 0.0, 0.95])[order]
    tracks = settled(boxes, frames=2).update(boxes[order], scores, time=0.04)
    assert len(tracks) == 3
    torch.testing.assert_close(tracks.boxes, boxes[order][tracks.detections], atol=0.1, rtol=0)


def test_the_state_keeps_its_size_and_holds_no_graph():
    """The state has no part that counts frames, so 3,000 frames of short tracks stand for any number."""
    tracker, sizes = Tracker(), set()
    for frame in range(3000):
        boxes = torch.tensor([person(400.0 * (frame // 4 % 50))], requires_grad=True)
        tracks = tracker.update(boxes, [0.95], time=frame / 10)
        if frame > 200:
            sizes.add(sum(leaf.numel() for leaf in tree_leaves(tracker.state)))
    assert tracks.ids.item() > 700
    assert len(sizes) == 1
    assert all(leaf.isfinite().all() and not leaf.requires_grad for leaf in tree_leaves(tracker.state))
    assert not tracks.boxes.requires_grad


def test_nobody_is_dropped_for_lack_of_a_slot():
    crowd = [person(60 * (index % 25), 150 * (index // 25)) for index in range(500)]
    tracks = settled(crowd[:3]).update(crowd, [0.95] * 500, time=0.04)
    assert sorted(tracks.ids.tolist()) == list(range(1, 501))
    assert tracks.ids[tracks.detections < 3].tolist() == [1, 2, 3]


def test_a_stream_gives_the_same_alone_and_in_a_batch():
    starts, velocities, rates = random_boxes(3, 20, extent=900), torch.randn(3, 20, 2).repeat(1, 1, 2), [30, 7, 12]
    together, alone = Tracker(), [Tracker() for _ in rates]
    for frame in range(40):
        boxes, scores = (
            starts + frame * velocities,
            torch.rand(3, 20) * (torch.rand(3, 20) < torch.tensor([[0.1], [0.6], [1]])),
        )
        times = [frame / rate for rate in rates]
        for batched, tracker, own, score, time in zip(
            together.update(boxes, scores, times), alone, boxes, scores, times
        ):
            tracks = tracker.update(own, score, time)
            assert batched.ids.tolist() == tracks.ids.tolist()
            assert batched.detections.tolist() == tracks.detections.tolist()
            torch.testing.assert_close(batched.boxes, tracks.boxes, atol=0.01, rtol=0)
    assert len(tracks) > 3


def test_a_clock_since_1970_gives_the_same_as_one_from_zero():
    def run(start):
        tracker = Tracker()
        return [tracker.update([person(4 * frame)], [0.9], time=start + frame / 32).boxes for frame in range(10)]

    torch.testing.assert_close(run(1.8e9), run(0))


def test_results_are_ordinary_tensors():
    for boxes in ([person(0)], [[person(0)]]):
        tracks = Tracker().update(boxes)
        assert not any(field.is_inference() for field in vars(tracks).values() if field is not None)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"boxes": [[1, 2, 3]]}, r"shapes \(D, 4\)"),
        ({"scores": [0.9, 0.9]}, r"not \(1, 4\) and \(2,\)"),
        ({"boxes": [["a", 2, 3, 4]]}, "array of numbers"),
        ({"boxes": [[300, 200, 40, 100]]}, "detection 0 .* left, top, right, bottom"),
        ({"scores": [87]}, r"score 87, but scores must lie in \[0, 1\]"),
        ({"time": -1.0}, "time went back"),
        ({"time": float("nan")}, "finite"),
        ({"time": [1, 2]}, "one for each"),
        ({"boxes": [[person(0)]] * 2, "scores": [[0.9]] * 2}, "follows 1 streams, not 2"),
        ({"embeddings": np.ones((2, 8))}, "one row for each box"),
        ({"frame": np.zeros((9, 9, 7), np.uint8)}, r"\(H, W, 3\)"),
        ({"frame": np.full((9, 9, 3), 255.0)}, r"floats in \[0, 1\]"),
    ],
)
def test_wrong_input_is_named_and_changes_nothing(arguments, cause):
    tracker = settled([person(0)], frames=1)
    state = tracker.state
    with pytest.raises(InputError, match=cause):
        tracker.update(**{"boxes": [person(0)], "scores": [0.9], "time": 0.04} | arguments)
    assert tracker.state is state


def test_a_saved_state_goes_on_with_the_same_tracks(tmp_path):
    images = np.random.default_rng(0).integers(0, 256, (12, 240, 400, 3), dtype=np.uint8)

    def walk(tracker, frames):
        people = [[person(50 + 3 * frame), *[person(300)] * (frame > 7)] for frame in frames]
        return [tracker.update(boxes, time=frame / 25, frame=images[frame]) for frame, boxes in zip(frames, people)]

    first, second = Tracker(), Tracker()
    walk(first, range(6))
    torch.save(first.state_dict(), tmp_path / "state.pt")
    second.load_state_dict(torch.load(tmp_path / "state.pt", weights_only=True))
    for expected, found in zip(walk(first, range(6, 12)), walk(second, range(6, 12))):
        assert torch.equal(found.ids, expected.ids)
        assert torch.equal(found.boxes, expected.boxes)
    assert found.ids.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"version": 99}, "newer"), ({"step": "CrowdTracker"}, "from a CrowdTracker"), ({"state": {}}, "slots.free")],
)
def test_a_foreign_state_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        Tracker().load_state_dict(settled([person(50)]).state_dict() | change)

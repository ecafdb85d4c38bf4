"""What each of fusion's ideas is for, and its accuracy on real data."""

import numpy as np
import pytest
import torch

import torchtrack
from tests.helpers import as_rows, person, real_data, texture
from torchtrack import Tracker
from torchtrack.io import read_tracks
from torchtrack.metrics import evaluate_boxes
from torchtrack.trackers import DetectionQuality, FusionTracker, Observation


@pytest.mark.parametrize("training", [False, True])
@pytest.mark.parametrize("box", [[10.0, 10, 10, 10], [-900.0, -900, -860, -800]], ids=["empty", "off the image"])
def test_odd_boxes_give_finite_outputs_and_gradients(box, training):
    step, boxes = FusionTracker().train(training), torch.tensor([[box, box]], requires_grad=True)
    state, loss = step.init_state(1), 0
    for _ in range(4):
        state, tracks = step(state, Observation(boxes, torch.full((1, 2), 0.9), torch.tensor([0.04])))
        loss = loss + tracks.boxes.sum() + tracks.scores.sum()
    loss.backward()
    gradients = [boxes.grad, *(one.grad for one in step.parameters() if one.grad is not None)]
    assert all(tensor.isfinite().all() for tensor in [loss, *gradients])


def test_a_weak_detection_continues_a_track_but_starts_none():
    tracker = Tracker()
    for frame in range(40):
        tracks = tracker.update([person(2 * frame), person(500)], [0.9 if frame < 20 else 0.25, 0.25], time=frame / 25)
        assert tracks.detections.tolist() == [0]


@pytest.mark.parametrize("usual_score", [0.3, 0.6, 0.999, 1.0])
def test_people_are_tracked_whatever_the_detectors_usual_score(usual_score):
    tracker = Tracker()
    for frame in range(25):
        tracks = tracker.update([person(frame), person(300 - frame)], [usual_score] * 2, time=frame / 25)
    assert sorted(tracks.ids.tolist()) == [1, 2]


@pytest.mark.parametrize("report_hidden", [True, False])
def test_someone_behind_another_is_still_reported(report_hidden):
    tracker = Tracker(FusionTracker(report_hidden=report_hidden))
    for frame in range(50):
        boxes = [person(200, 110, 120), person(110 + 2 * frame)][: 2 if frame < 45 else 1]
        tracks = tracker.update(boxes, [0.9] * len(boxes), time=frame / 25)
    assert tracks.predicted.tolist() == ([False, True] if report_hidden else [False])


def test_a_box_whose_height_does_not_suit_its_row_is_doubted():
    crowd = [person(90 * index, 100, 60 + 20 * index) for index in range(8)]
    boxes = torch.tensor([[*crowd, person(900, 100, 180), person(1100, 250, 30)]]).mT
    stage = DetectionQuality()
    _, quality = stage(stage.init_state(1), boxes, torch.full((1, 1, 10), 0.9), torch.ones(1, 1, 1))
    assert quality[0, 0, -1] < quality[0, 0, :-1].min() - 0.5


def test_a_shaking_camera_is_followed_from_the_boxes_alone():
    random, tracker = np.random.default_rng(0), Tracker()
    row = np.array([person(55 * index, 100 + 7 * (index % 3)) for index in range(8)])
    for frame, shift in enumerate(random.normal(0, np.linspace(0, 14, 100)).cumsum()):
        tracks = tracker.update(row + np.array([shift, 0, shift, 0]), [0.9] * 8, time=frame / 25)
        assert (tracks.ids - 1).tolist() == tracks.detections.tolist() == list(range(8))


@pytest.mark.parametrize("measured", [True, False])
def test_the_frame_shows_a_pan_that_no_box_does(measured):
    panorama, tracker = texture(240, 700), Tracker(camera_motion=measured)
    for frame in range(30):
        pan = 12 * max(frame - 15, 0)
        boxes = [person(250)] if frame < 15 else []
        tracks = tracker.update(boxes, time=frame / 25, frame=panorama[:, :, pan : pan + 320], include_lost=True)
    assert tracks.boxes[0].tolist() == pytest.approx(person(250 - pan * measured), abs=2)


@pytest.mark.parametrize("cue", ["frame", "embeddings"])
@pytest.mark.parametrize("swap", [False, True])
def test_looks_tell_apart_two_people_who_were_lost_together(cue, swap):
    tracker = Tracker(camera_motion=False)

    def show(places, time):
        image = np.full((300, 400, 3), 120, np.uint8)
        for x, colour in zip(places, [(220, 40, 40), (40, 40, 220)]):
            image[100:200, x : x + 40] = colour
        given = {"frame": image} if cue == "frame" else {"embeddings": np.eye(2, 16)}
        return tracker.update([person(x) for x in places], [0.9, 0.9], time=time, **given)

    for frame in range(25):
        show([150, 195], frame / 25)
    tracks = show([195, 150] if swap else [150, 195], 2.5)
    assert dict(zip(tracks.detections.tolist(), tracks.ids.tolist())) == {0: 1, 1: 2}


@pytest.mark.parametrize(
    ("data", "offline", "least_hota"),
    [("mot17-half", False, 60), ("mot17-half", True, 63.5), ("mot15", False, 39.5), ("mot15", True, 43)],
)
def test_accuracy_on_real_detections(data, offline, least_hota):
    folders = sorted(real_data(data).iterdir())
    frames = list(torchtrack.track(*folders, offline=offline))
    first, *rest = (
        evaluate_boxes(read_tracks(folder / "gt/gt.txt"), as_rows(one for one in frames if one.name == folder.name))
        for folder in folders
    )
    assert sum(rest, first).scores()["HOTA"] > least_hota

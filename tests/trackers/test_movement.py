import warnings
from inspect import signature
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
import torch

import torchtrack
from tests.helpers import as_rows, real_data, texture
from torchtrack.io import open_source, read_camera, read_tracks
from torchtrack.io.text import read_yaml
from torchtrack.metrics import evaluate_boxes
from torchtrack.offline.concatenation import concatenate
from torchtrack.offline.targets import TargetRefiner
from torchtrack.trackers.carrier import BoxCarrier
from torchtrack.trackers.movement import MovementTracker, TargetState
from torchtrack.trackers.stillness import StillnessCheck

END, INIT, STILL, WALKING, VERIFY = TargetState
GROUND, CLOTHES = 0.5 + texture(96, 128) / 5, torch.rand(3, 40, 16, generator=torch.Generator().manual_seed(0)) / 2
pytestmark = pytest.mark.filterwarnings("error::torchtrack.InputWarning")  # all these cameras but one are fixed
SMALL = {"rows": 120, "columns": 160}


def box_at(x):
    return [x, 30, x + 16, 70]


def frame_with(x):
    image = GROUND.clone()
    visible = image[:, 30:70, x : x + 16]
    visible.copy_(CLOTHES[..., : visible.size(2)])
    return image


def follow(path, detected, **settings):
    """Return the tracks of each frame, at 10 frames/s, of one person who enters an empty street."""
    tracker = torchtrack.Tracker(MovementTracker(96, 128, **settings))
    tracker.update(None, time=-100.0, frame=GROUND)
    tracker.update(None, time=-0.1, frame=GROUND)
    return [
        tracker.update([box_at(x)] * bool(seen), time=index / 10, frame=frame_with(x), include_lost=True)
        for index, (x, seen) in enumerate(zip(path, detected))
    ]


def test_a_target_goes_through_the_papers_states():
    path = [*range(10, 40, 3), *[40] * 25]
    tracks = follow(path, [1] * 20 + [0, 0, 1] + [0] * 12, max_unseen=0.75)
    states = [state for one in tracks for state in one.states.tolist()]
    in_turn = [state for state, before in zip(states, [None, *states]) if state != before]
    assert in_turn == [INIT, WALKING, STILL, VERIFY, STILL, VERIFY, END]
    assert {identity for one in tracks for identity in one.ids.tolist()} == {1}
    assert states[23:].count(VERIFY) == 6  # and the seventh miss leaves no time for another look


def test_leaving_the_image_ends_a_target_at_once():
    tracks = follow(range(80, 150, 4), [1] * 9 + [0] * 9)
    assert [one.states.tolist() for one in tracks[8:10]] == [[WALKING], [VERIFY]]
    assert not len(tracks[-1])


def test_the_appearance_field_follows_a_turn_that_the_detector_misses():
    path, detected = [*range(20, 50, 3), *range(50, 26, -3)], [1] * 10 + [0] * 8
    with_field, without = (follow(path, detected, appearance_field=on)[-1].boxes[0, 0] for on in (True, False))
    assert abs(with_field - path[-1]) < 3
    assert abs(without - path[-1]) > 30


def test_a_moving_camera_gets_one_warning_and_a_fixed_one_none():
    wide = texture(96, 240)
    for speed, expected in ((0, 0), (2, 1)):
        tracker = torchtrack.Tracker(MovementTracker(32, 48))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for index in range(12):
                tracker.update(None, time=index / 4, frame=wide[..., speed * index : speed * index + 128])
        assert sum("needs a fixed one" in str(one.message) for one in caught) == expected


def test_concatenation_joins_who_goes_on_and_not_who_comes_back():
    """As in the paper's figure 7, two targets begin where one was lost, and the nearer one walks the other way."""
    time = np.r_[np.arange(0, 2, 0.1), np.tile(np.arange(2.5, 4.5, 0.1), 2)]
    x = np.r_[1.4 * time[:20], 3.3 - 1.4 * (time[20:40] - 2.5), 1.4 * time[40:] + 0.1]
    arguments = (np.repeat([0, 1, 2], 20), time, np.column_stack([x, 0 * x]), np.tile(0.02 * np.eye(2), (60, 1, 1)))
    first, back, onward = concatenate(*arguments, gate=3.84, window=2)[::20]
    assert first == onward != back
    assert len(set(concatenate(*arguments, gate=3.84, window=0.5))) == 3


@pytest.mark.parametrize("calibrated", [False, True])
def test_offline_drops_a_target_that_was_mostly_missed_and_mends_a_broken_one(calibrated, scene):
    camera = read_camera(scene / "calibration.yaml") if calibrated else None
    tracker, refiner, online = (
        torchtrack.Tracker(MovementTracker(32, 48, max_unseen=0.55)),
        TargetRefiner(camera),
        set(),
    )
    for index in range(45):
        walker = [[40 + 3 * index, 100, 60 + 3 * index, 150]] * (not 18 <= index < 26)
        boxes = np.array(walker + [[250, 60, 265, 100]] * (index < 24 and index % 3 == 0), float).reshape(-1, 4)
        slots = tracker.advance(boxes, None, index / 10, np.zeros((240, 320, 3), np.uint8))
        refiner.add(index / 10, boxes, slots)
        online |= set(slots.ids[slots.reported].tolist())
    refined = refiner.finish()
    assert len(online) == 3
    assert [one.ids.tolist() for one in refined] == [[1]] * 45
    assert refined[22].boxes[0, 0].item() == pytest.approx(106, abs=1)


def score(scene, **options):
    frames = list(torchtrack.track(scene, detector="given", **options))
    return frames, evaluate_boxes(read_tracks(scene / "gt/gt.txt"), as_rows(frames)).scores()


def test_it_tracks_a_scene_and_gives_places_with_a_calibration(scene):
    options = {"method": "movement", "tracker_settings": SMALL | {"gate": 6.0}}
    frames, scores = score(scene, calibration=scene / "calibration.yaml", offline=True, **options)
    assert scores["MOTA"] > 80
    assert all(frame.floor.ids.tolist() == frame.ids.tolist() for frame in frames)


@pytest.mark.parametrize("method", ["fusion", "fusion on the floor", "movement"])
def test_people_are_carried_between_the_detectors_frames(scene, method):
    options = {
        "fusion": {},
        "fusion on the floor": {"calibration": scene / "calibration.yaml"},
        "movement": {"method": "movement", "tracker_settings": SMALL},
    }[method]
    frames, scores = score(scene, detect_every=3, **options)
    assert scores["MOTA"] > 70
    assert [bool(frame.predicted.all()) for frame in frames[6:12]] == [False, True, True] * 2


def test_the_detector_sees_only_its_frames(scene):
    class Counting(torchtrack.detectors.Detector):
        calls = 0

        def candidates(self, images):
            self.calls += len(images)
            return torchtrack.detectors.Detections(torch.zeros(len(images), 0, 4), torch.zeros(len(images), 0))

    detector = Counting()
    assert len(list(torchtrack.track(scene, detector=detector, detect_every=7))) == 60
    assert detector.calls == 9


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        ("", {"detect_every": 0}, "1 or more"),
        ("det/det.txt", {"detect_every": 2}, "has no images"),
        ("det/det.txt", {"method": "movement"}, "has no images"),
        ("", {"method": "movement", "tracker_settings": {"rows": 0}}, "from 16 to 4096"),
    ],
)
def test_mistakes_are_named(scene, source, options, cause):
    with pytest.raises(torchtrack.InputError, match=cause):
        torchtrack.track(scene / source, **options)


def test_a_carrier_follows_a_person_over_a_background_that_stays():
    carrier, buffer = BoxCarrier(), frame_with(20)
    carrier.start(buffer, [box_at(20), [float("nan")] * 4])
    for x in (23, 27, 32, 36):
        boxes = carrier.carry(buffer.copy_(frame_with(x)))
    assert boxes[0].tolist() == pytest.approx(box_at(36), abs=1)
    assert boxes[1].isnan().all()


def test_the_papers_settings_are_the_defaults():
    settings = read_yaml(Path(__file__).parents[2] / "configs/movement.yaml")["tracker_settings"]
    arguments = signature(MovementTracker).parameters | signature(TargetRefiner).parameters
    assert settings == {name: arguments[name].default for name in settings}


@pytest.mark.parametrize(
    ("name", "frames", "moves"),
    [("video/MOT17-09", 60, False), ("rigs/terrace/c0.mp4", 300, False), ("video/MOT17-11", 60, True)],
)
def test_a_real_camera_that_moves_is_told_from_a_busy_street(name, frames, moves):
    check = StillnessCheck("this test")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for frame in islice(open_source(real_data(name)).frames(), frames):
            check([torch.from_numpy(frame.image).permute(2, 0, 1)], [frame.time])
    assert any("needs a fixed one" in str(one.message) for one in caught) == moves

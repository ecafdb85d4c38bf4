"""supervision's own `Detections`, against the same boxes given as arrays."""

import subprocess
import sys

import numpy as np
import pytest
import supervision as sv

from tests.helpers import person, room_cameras
from torchtrack import InputError, RigTracker, Tracker


def detections(*boxes, **fields):
    return sv.Detections(np.array(boxes, float).reshape(-1, 4), confidence=np.full(len(boxes), 0.9), **fields)


def test_the_same_people_come_back_with_their_own_rows():
    plain, tracker = Tracker(), Tracker()
    for frame in range(6):
        order = slice(None, None, 1 if frame % 2 else -1)
        boxes, names = [person(50 + frame), person(300 - frame)][order], ["Ann", "Bo"][order]
        given = detections(*boxes, class_id=np.array([3, 5][order]), data={"name": np.array(names), "note": names})
        expected, found = plain.update(boxes, [0.9, 0.9], frame / 25), tracker.update(given, time=frame / 25)
        assert isinstance(found, sv.Detections)
        assert found.tracker_id.tolist() == expected.ids.tolist() == [1, 2]
        assert np.array_equal(found.xyxy, expected.boxes)
        assert (found["name"].tolist(), found["note"], found.class_id.tolist()) == (["Bo", "Ann"],) * 2 + ([5, 3],)
        assert given.tracker_id is None


def test_someone_without_a_row_is_marked_and_can_be_drawn():
    tracker, masks = Tracker(), np.ones((2, 240, 400), bool)
    tracker.update(detections(person(50), person(300), mask=masks, class_id=np.array([1, 1])))
    found = tracker.update(detections(person(300), mask=masks[:1], class_id=np.array([1])), include_lost=True)
    assert (found["predicted"].tolist(), found.class_id.tolist()) == ([True, False], [1, 1])
    assert found.mask.any((1, 2)).tolist() == [False, True]
    assert tracker.update(sv.Detections.empty(), include_lost=True).tracker_id.tolist() == [1, 2]
    assert len(tracker.update(sv.Detections.empty())) == 0
    drawn = sv.BoxAnnotator().annotate(np.zeros((240, 400, 3), np.uint8), found)
    assert drawn[100, 60].any()


def test_a_list_is_a_batch_of_streams():
    found = Tracker().update([detections(person(50), person(200)), None, sv.Detections(np.array([person(9)]))])
    assert [one.tracker_id.tolist() for one in found] == [[1, 2], [], [1]]


def test_a_rig_takes_them_for_each_camera():
    boxes = [person(140, 80, 90)]
    found = RigTracker(room_cameras(2)).advance([[detections(*boxes), None]], None, 0.0, None)
    expected = RigTracker(room_cameras(2)).advance([[boxes, None]], [[[0.9], None]], 0.0, None)
    assert expected.born.any()
    assert np.array_equal(found.positions, expected.positions)


def test_any_tracks_convert():
    found = Tracker().update([person(50)], [0.9]).to_supervision()
    assert (found.tracker_id.tolist(), found.xyxy.round().tolist()) == ([1], [person(50)])


def test_a_frame_in_the_place_of_the_scores_is_refused():
    with pytest.raises(InputError, match="by name"):
        Tracker().update(detections(person(50)), np.zeros((9, 9, 3), np.uint8))


def test_the_package_is_not_needed():
    program = "import sys; sys.modules['supervision'] = None; import torchtrack; torchtrack.Tracker().update(None)"
    subprocess.run([sys.executable, "-c", program], check=True)

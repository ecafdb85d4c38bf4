import numpy as np
import pytest
import torch

from tests.helpers import room_cameras
from torchtrack import InputError, RigTracker
from torchtrack.geometry.standing import person_boxes
from torchtrack.trackers import OccupancyTracker

CAMERAS = room_cameras(4)


def views(places, cameras=CAMERAS):
    """Return each camera's boxes of people at `places`."""
    people = torch.nn.functional.pad(torch.tensor(places).double(), (0, 1), value=1.72)
    return [person_boxes(camera, people)[0] for camera in cameras]


def follow(boxes, cameras=CAMERAS, steps=5):
    tracker = RigTracker(cameras)
    return [tracker.update(boxes, time=step / 10) for step in range(steps)][-1]


def by_place(tracks):
    return tracks.positions[tracks.positions[:, 0].argsort()].numpy()


def test_two_people_side_by_side_take_one_box_each_from_every_camera():
    places = [[2.3, 3.0], [2.75, 3.0]]
    boxes = [view.flip(0) if index % 2 else view for index, view in enumerate(views(places))]
    tracks = follow(boxes)
    assert by_place(tracks) == pytest.approx(np.array(places), abs=0.03)
    left = tracks.ids[tracks.positions[:, 0].argmin()]
    assert [view.detections[view.ids == left].tolist() for view in tracks.views] == [[0], [1], [0], [1]]


def test_a_box_that_no_other_camera_confirms_is_no_person():
    boxes = views([[1.5, 4.5]])
    boxes[0] = torch.cat([boxes[0], views([[3.5, 2.0]])[0]])
    assert len(follow(boxes)) == 1
    assert len(follow([boxes[0], None, None, None])) == 2  # cameras without a frame deny nothing


def test_a_camera_that_is_blocked_denies_nothing():
    behind, blocker = [3.0, 3.6], [2.2, 2.66]
    pair = [CAMERAS[0], CAMERAS[1]]
    boxes = [views([blocker], pair)[0], views([blocker, behind], pair)[1]]
    tracks = follow(boxes, pair)
    assert by_place(tracks) == pytest.approx(np.array([blocker, behind]), abs=0.1)
    assert sorted(tracks.views[0].predicted.tolist()) == [False, True]


def test_a_near_view_outweighs_a_far_one():
    near, far = views([[1.5, 1.8]])[0], views([[1.75, 2.1]])[2]
    (position,) = follow([near, None, far, None]).positions
    assert (position - torch.tensor([1.5, 1.8])).norm() < 0.75 * (position - torch.tensor([1.75, 2.1])).norm()


def test_map_coordinates_cost_no_precision():
    far = torch.tensor([5e5, 5e6, 0, -1]).double()
    cameras = [camera._replace(pose=torch.column_stack([camera.pose[:, :3], -camera.pose @ far])) for camera in CAMERAS]
    assert (follow(views([[2.0, 3.0]]), cameras).positions[0] - far[:2]).tolist() == pytest.approx([2, 3], abs=0.01)


def test_a_crowd_beyond_the_first_slots_is_all_tracked():
    places = [[1.3 + 0.5 * (index % 6), 1.6 + 0.6 * (index // 6)] for index in range(36)]
    assert len(follow(views(places), steps=10)) == 36


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"boxes": [None] * 3}, "an entry for each camera"),
        ({"boxes": [np.ones((2, 1, 4))] * 4}, r"shape \(D, 4\)"),
        (
            {"frames": [np.zeros((50, 60, 3), np.uint8)] * 4},
            "camera 0 is calibrated for 320x240, but its frame is 60x50",
        ),
    ],
)
def test_wrong_input_is_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        RigTracker(CAMERAS).update(**arguments)


def test_occupancy_asks_for_frames():
    with pytest.raises(InputError, match="works on the frames"):
        RigTracker(CAMERAS, OccupancyTracker()).update(views([[2.0, 3.0]]))

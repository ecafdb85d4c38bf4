import numpy as np
import pytest
import yaml

from tests.helpers import room_cameras, write_video
from torchtrack import InputError
from torchtrack.io.alignment import align
from torchtrack.io.calibration import write_camera
from torchtrack.io.rig import read_rig


@pytest.fixture
def make_rig(tmp_path):
    write_camera(tmp_path / "lens.yaml", room_cameras(4)[0])
    (tmp_path / "boxes.txt").write_text("".join(f"{frame},-1,0,0,9,9,1\n" for frame in range(1, 5)))
    (tmp_path / "broken.txt").write_text("1,-1,0,0,9\n")
    (tmp_path / "empty.txt").touch()

    def make(*cameras, **top):
        usual = {"detections": "boxes.txt", "calibration": "lens.yaml"}
        entries = [{"name": name} | usual | camera for name, camera in zip(("east", "west"), cameras)]
        entries = [{key: value for key, value in entry.items() if value is not None} for entry in entries]
        (tmp_path / "rig.yaml").write_text(yaml.safe_dump({"cameras": entries} | top))
        return read_rig(tmp_path / "rig.yaml")

    return make


def numbers(rig):
    """Return which frame of each camera is in each step."""
    return [
        [frame and frame.number for frame in step.frames] for step in align(rig, [one.frames() for one in rig.sources])
    ]


def test_a_slower_camera_joins_the_steps_nearest_its_frames(make_rig):
    assert numbers(make_rig({"fps": 10}, {"fps": 4.9})) == [[1, 1], [2, None], [3, 2], [4, None], [None, 3], [None, 4]]


@pytest.mark.parametrize("offset", [0.17, 0.2, 0.24])
def test_an_offset_shifts_a_camera(make_rig, offset):
    assert numbers(make_rig({}, {"offset": offset}, fps=10))[:4] == [[1, None], [2, None], [3, 1], [4, 2]]


def test_detections_take_the_uneven_times_of_a_video_beside_them(make_rig, tmp_path):
    times = [0, 0.2, 1.0, 1.2]
    write_video(tmp_path / "clip.mp4", [np.zeros((120, 160, 3), np.uint8)] * 4, times)
    rig = make_rig({}, {"source": "clip.mp4", "detections": None})
    assert numbers(rig) == [[1, 1], [2, 2], [3, 3], [4, 4]]
    assert [step.time for step in align(rig, [one.frames() for one in rig.sources])] == pytest.approx(times)
    assert [one.camera.size.tolist() for one in rig.cameras] == [[320, 240], [160, 120]]


def test_a_camera_that_nobody_passed_is_no_mistake(make_rig):
    assert len(numbers(make_rig({}, {"detections": "empty.txt"}))) == 4
    with pytest.raises(InputError, match="every camera's file is empty"):
        make_rig({"detections": "empty.txt"})


@pytest.mark.parametrize(("size", "warned"), [(None, True), ([160, 120], False)])
def test_boxes_from_smaller_images_than_the_calibrations_get_a_warning(make_rig, tmp_path, caplog, size, warned):
    (tmp_path / "small.txt").write_text("".join(f"{x},-1,{x},60,10,40,1\n" for x in range(1, 150)))
    make_rig({"detections": "small.txt", "size": size})
    assert ("do not look like those of 320x240 images" in caplog.text) == warned


@pytest.mark.parametrize(
    ("camera", "top", "cause"),
    [
        ({"calibration": None}, {}, "camera west: calibration: missing"),
        ({"calibration": "gone.xml"}, {}, "camera west: calibration: .*gone.xml: no such file"),
        ({"calibration": "boxes.txt"}, {}, "camera west: calibration: .*expected a 3x3 homography"),
        ({"calibration": 7}, {}, "camera west: calibration: expected a path"),
        ({"detections": None}, {}, "camera west: source: missing"),
        ({"detections": "broken.txt"}, {}, "camera west: detections: .*broken.txt, line 1"),
        ({"sorce": "a.mp4"}, {}, "camera west: sorce: no such key"),
        ({"size": [1920]}, {}, r"camera west: size: expected \[width, height\]"),
        ({"offset": "late"}, {}, "camera west: offset: expected seconds"),
        ({"fps": 0}, {}, "camera west: fps: expected a positive number"),
        ({"name": "East"}, {}, "camera East: name: another camera has it too"),
        ({"name": "../west"}, {}, "camera 2: name: '../west' cannot be the name of a file"),
        ({}, {"units": "inches"}, "units: expected m, cm or mm"),
        ({}, {"units": "mm"}, "camera east: in mm the camera is 0.0028 m above the floor; its units are probably m"),
        ({}, {"area": [5, 0, 0, 5]}, "area: x0 must be less than x1"),
        ({}, {"cameras": []}, "cameras: expected a list"),
        ({}, {"cameras": ["east"]}, "camera 1: expected keys"),
        ({}, {"unit": "m"}, "unit: no such key"),
    ],
)
def test_a_wrong_rig_names_the_camera_and_the_key(make_rig, camera, top, cause):
    with pytest.raises(InputError, match=f"rig.yaml: {cause}"):
        make_rig({}, camera, **top)

import logging
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest
import torch
import yaml

from tests.helpers import real_data
from torchtrack import InputError, read_camera
from torchtrack.geometry.camera import camera_centres, project
from torchtrack.io.calibration import write_camera

SIZE = (1280, 720)
MATRIX = np.array([[1000.0, 0, 640], [0, 1000, 360], [0, 0, 1]])
ROTATION, TRANSLATION = np.array([2.0, 0.3, -0.2]), np.array([-1.0, 1.5, 8.0])
DISTORTION = np.array([-0.1, 0.02, 0.001, 0.002, 0.0])
FLOOR = np.array([[0.0, 0, 0], [3, 0, 0], [3, 4, 0], [-1, 3, 0], [1, 1.5, 0]])
POINTS = np.vstack([FLOOR, FLOOR + np.array([0, 0, 1.8])])


def pixels(points, distortion=DISTORTION):
    return cv2.projectPoints(points, ROTATION, TRANSLATION, MATRIX, distortion)[0][:, 0]


def seen(camera, points=POINTS):
    return project(camera, torch.from_numpy(points))[0].numpy()


def write_opencv(path, **entries):
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    for name, value in entries.items():
        storage.write(name, value)
    storage.release()
    return path


def write_yaml(path, **entries):
    path.write_text(yaml.safe_dump({name: np.asarray(value).tolist() for name, value in entries.items()}))
    return path


@pytest.fixture
def file(tmp_path):
    return tmp_path / "camera.yaml"


@pytest.mark.parametrize("suffix", [".xml", ".yml"])
@pytest.mark.parametrize("per_metre", [1, 100, 1000])
def test_opencvs_files_in_any_unit(tmp_path, caplog, suffix, per_metre):
    lens = write_opencv(tmp_path / f"lens{suffix}", cameraMatrix=MATRIX, dist_coeffs=DISTORTION)
    pose = write_opencv(tmp_path / f"pose{suffix}", rvec=ROTATION, tvec=TRANSLATION * per_metre)
    with caplog.at_level(logging.INFO):
        assert seen(read_camera(lens, pose, size=SIZE)) == pytest.approx(pixels(POINTS))
    assert "taken to be in" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_our_own_file_reads_back_and_is_rescaled(file, encoding):
    camera = read_camera(
        write_yaml(file, K=MATRIX, D=DISTORTION, R=cv2.Rodrigues(ROTATION)[0], T=TRANSLATION), size=SIZE
    )
    write_camera(file, camera)
    file.write_text(file.read_text(), encoding=encoding)
    assert seen(read_camera(file)) == pytest.approx(pixels(POINTS))
    assert seen(read_camera(file, size=(640, 360))) == pytest.approx(pixels(POINTS) / 2)


@pytest.mark.parametrize(
    "name", ["rigs/pets/View_001.xml", "rigs/pets/View_003.xml", "rigs/pets/View_005.xml", "rigs/terrace/c0.xml"]
)
def test_tsais_model_holds_across_the_image(name):
    """Go from pixels to rays by Tsai's own equations, which need no iteration that way, and project those."""
    path = real_data(name)
    tsai = {key: float(value) for element in ElementTree.parse(path).getroot() for key, value in element.items()}
    grid = np.random.default_rng(0).random((200, 2)) * [tsai["width"], tsai["height"]]
    sensor = (grid - [tsai["cx"], tsai["cy"]]) * [tsai["dpx"] / tsai["sx"], tsai["dpy"]]
    rays = np.column_stack(
        [sensor * (1 + tsai["kappa1"] * (sensor**2).sum(1, keepdims=True)), np.full(200, tsai["focal"])]
    )
    about_x, about_y, about_z = (cv2.Rodrigues(tsai[key] * axis)[0] for key, axis in zip(("rx", "ry", "rz"), np.eye(3)))
    world = (rays - np.array([tsai["tx"], tsai["ty"], tsai["tz"]]) / 1000) @ about_z @ about_y @ about_x
    assert seen(read_camera(path), world) == pytest.approx(grid, abs=0.05)


@pytest.mark.parametrize(
    "form", ["four points", "five points", "a table of points", "homography", "mirrored axes", "map coordinates"]
)
def test_the_floor_alone_gives_the_whole_camera(file, form):
    true = pixels(POINTS, None)
    world = (
        POINTS[:, [1, 0, 2]]
        if form == "mirrored axes"
        else POINTS + np.array([5e5, 5e6, 0]) * (form == "map coordinates")
    )
    pairs = np.column_stack([true[:5], world[:5, :2]])
    if form == "homography":
        write_yaml(file, homography=-3 * cv2.findHomography(pairs[:, :2].copy(), pairs[:, 2:].copy())[0])
    elif form == "a table of points":
        np.savetxt(file := file.with_suffix(".csv"), pairs, delimiter=",", header="u,v,x,y", comments="")
    else:
        write_yaml(file, points=pairs[: 4 if form == "four points" else 5])
    found = seen(read_camera(file, size=SIZE), np.ascontiguousarray(world))
    assert found[:5] == pytest.approx(true[:5], abs=0.01)
    assert found[5:] == pytest.approx(true[5:], abs=1.5)


def test_points_with_a_known_lens(file):
    write_yaml(file, camera_matrix=MATRIX, distortion=DISTORTION, points=np.column_stack([pixels(FLOOR), FLOOR[:, :2]]))
    assert seen(read_camera(file, size=SIZE)) == pytest.approx(pixels(POINTS), abs=0.05)


def test_a_floor_whose_z_points_down_is_turned_over(file):
    rotation = cv2.Rodrigues(ROTATION)[0] * [1, -1, -1]
    assert camera_centres(read_camera(write_yaml(file, K=MATRIX, R=rotation, t=TRANSLATION)))[2] > 1


LENS_AND_POSE = {"camera_matrix": MATRIX, "rvec": ROTATION, "tvec": TRANSLATION}


@pytest.mark.parametrize(
    ("entries", "arguments", "cause"),
    [
        (LENS_AND_POSE, {"size": (640, 360)}, "seems made for about 1280x720, but the images are 640x360"),
        (LENS_AND_POSE, {"size": (1920, 1080)}, "seems made for about 1280x720"),
        (
            LENS_AND_POSE | {"tvec": 1000 * TRANSLATION},
            {"units": "m"},
            r"in m the camera is \d{4} m above.*probably mm",
        ),
        (LENS_AND_POSE, {"units": "cm"}, "probably m$"),
        (LENS_AND_POSE, {"units": "feet"}, "units must be m, cm or mm"),
        (LENS_AND_POSE | {"version": 2}, {}, "newer torchtrack"),
        (LENS_AND_POSE | {"rvec": np.zeros((5, 3))}, {}, "rotation has 15 numbers.*keep the one view"),
        (LENS_AND_POSE | {"rvec": np.ones((3, 3))}, {}, "not a rotation"),
        (LENS_AND_POSE | {"tvec": ["a", "b", "c"]}, {}, "translation must be numbers"),
        ({"camera_matrix": MATRIX}, {}, "has no rvec and tvec"),
        ({"homography": np.ones((3, 3))}, {"size": SIZE}, "cannot be inverted"),
        ({"homography": np.eye(3)}, {}, "size of the images is not known"),
        ({"points": np.ones((3, 4))}, {"size": SIZE}, "four or more rows"),
        ({"points": [[0, 0, 0, 0], [9, 9, 1, 1], [18, 18, 2, 2], [0, 9, 0, 1]]}, {"size": SIZE}, "on one line"),
        (
            {"points": np.column_stack([pixels(FLOOR)[:4], FLOOR[[1, 0, 2, 3], :2]])},
            {"size": SIZE},
            "two of them swapped",
        ),
    ],
)
def test_a_wrong_calibration_is_named(file, entries, arguments, cause):
    with pytest.raises(InputError, match=f"camera.yaml.*{cause}"):
        read_camera(write_yaml(file, **entries), **arguments)

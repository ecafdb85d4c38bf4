import cv2
import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from tests.helpers import real_data, room_cameras
from torchtrack import read_camera
from torchtrack.geometry import BackProjection, BoxFooting, Projection, make_camera
from torchtrack.geometry.camera import project
from torchtrack.geometry.standing import person_boxes


def double(values):
    return torch.tensor(np.asarray(values), dtype=torch.float64)


def camera_at_origin(distortion, pose=None):
    pose = np.eye(3, 4) if pose is None else pose
    return make_camera(double([500, 520]), double([330, 235]), double(pose), double(distortion), double([640, 480]))


def distorting_room_camera():
    camera = room_cameras(4)[0]
    return make_camera(camera.focal, camera.principal, camera.pose, double([-0.2, 0.05, 0.002, -0.003]), camera.size)


@given(st.integers(0, 10_000), st.sampled_from([4, 5, 8]))
def test_projection_equals_opencvs(seed, coefficients):
    random = np.random.default_rng(seed)
    rotation, translation, distortion = (
        random.normal(0, 0.1, 3),
        np.array([0.2, -0.1, 6]),
        random.normal(0, 0.03, coefficients),
    )
    points = random.uniform(-1.5, 1.5, (20, 3))
    camera = camera_at_origin(distortion, np.column_stack([cv2.Rodrigues(rotation)[0], translation]))
    matrix = np.array([[500.0, 0, 330], [0, 520, 235], [0, 0, 1]])
    expected = cv2.projectPoints(points, rotation, translation, matrix, distortion)[0][:, 0]
    assert_close(project(camera, double(points))[0], double(expected))


def test_a_point_behind_the_camera_is_invisible():
    pixels, visible = Projection()(camera_at_origin([]), double([[0, 0, 5], [0, 0, -5], [0.1, 0.1, 0]]))
    assert visible.tolist() == [True, False, False]
    assert pixels.isfinite().all()


def test_barrel_distortion_does_not_fold_a_far_point_into_the_image():
    points = double([[np.tan(np.radians(degrees)), 0, 1] for degrees in (20, 60)])
    folded = cv2.projectPoints(
        points.numpy(), np.zeros(3), np.zeros(3), np.diag([500.0, 520, 1]), np.array([-0.3, 0, 0, 0])
    )
    assert abs(folded[0][1, 0, 0]) < 300  # the plain formula does fold it
    assert Projection()(camera_at_origin([-0.3]), points)[1].tolist() == [True, False]


def test_back_projection_undoes_projection_and_carries_the_uncertainty():
    camera, place, cov = distorting_room_camera(), double([[3.5, 2.0, 0]]), double([[[1.0, 0.3], [0.3, 0.5]]])
    pixel = project(camera, place)[0]
    found = BackProjection()(camera, pixel, cov)
    assert_close(found.mean, place[:, :2])
    scattered = pixel + torch.randn(50_000, 2).double() @ torch.linalg.cholesky(cov[0]).T
    assert_close(found.cov[0], BackProjection()(camera, scattered, cov).mean.T.cov(), rtol=0.05, atol=0)


def test_a_pixel_above_the_horizon_has_no_place_on_the_floor():
    found = BackProjection()(room_cameras(4)[0], double([[160, 230], [160, 0]]), torch.eye(2).double())
    assert found.valid.tolist() == [True, False]
    assert found.mean.isfinite().all()
    assert found.cov.isfinite().all()


def test_pets_boxes_land_on_the_metres_of_its_truth():
    folder = real_data("video/PETS09-S2L1")
    camera, truth = read_camera(folder / "View_001.xml"), double(np.loadtxt(folder / "gt/gt.txt", delimiter=","))
    boxes = torch.cat([truth[:, 2:4], truth[:, 2:4] + truth[:, 4:6]], 1)
    feet = torch.stack([boxes[:, ::2].mean(1), boxes[:, 3]], 1)
    for places in (
        BackProjection()(camera, feet, torch.eye(2).double()),
        BoxFooting().double()(camera, boxes, double(1.72)),
    ):
        assert (places.mean - truth[:, 7:9]).norm(dim=1).median() < 0.3


def test_a_box_gives_back_its_person_and_a_far_one_says_less():
    camera, people = distorting_room_camera(), double([[2, 2, 1.72], [5, 6, 1.72]])
    found = BoxFooting().double()(camera, person_boxes(camera, people)[0], double(1.72))
    assert_close(found.mean, people[:, :2], atol=0.02, rtol=0)
    assert found.cov[1].trace() > 3 * found.cov[0].trace()


def test_where_the_feet_are_cut_off_the_head_places_the_person():
    camera, person = room_cameras(4)[0], double([[0.35, 0.45, 1.72]])
    whole = person_boxes(camera, person)[0]
    assert whole[0, 3] > 270
    cut = torch.minimum(whole, camera.size.repeat(2))
    by_feet = BackProjection()(camera, torch.stack([cut[:, ::2].mean(1), cut[:, 3]], 1), torch.eye(2).double())
    found = BoxFooting().double()(camera, cut, double(1.72))
    assert (found.mean - person[:, :2]).norm() < 0.3 * (by_feet.mean - person[:, :2]).norm()

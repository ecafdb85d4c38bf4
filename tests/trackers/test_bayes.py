"""The Bayes-network method, on simulated scenes whose truth and cameras are known."""

from itertools import islice

import cv2
import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation
from scipy.stats import multivariate_normal

import torchtrack
from tests.helpers import as_rows, person, real_data, texture, write_video
from tests.pipeline.processes import run
from torchtrack import InputError, Tracker, read_camera
from torchtrack.io import open_source, read_tracks
from torchtrack.io.checkpoints import load_checkpoint, restore
from torchtrack.io.ground import read_ground
from torchtrack.metrics import evaluate, evaluate_boxes
from torchtrack.trackers import BayesTracker, FrameObservation, OcclusionFactor, PredictionFactor, ScenePriors

BAYES = ("--method", "bayes", "--detector", "given")


def test_the_prediction_is_a_gaussian_that_ends_at_three_sigma():
    cov, feet = torch.tensor([[9.0, 3], [3, 4]]), 12 * torch.rand(200, 2) - 6
    logs = PredictionFactor()(feet[None, None], torch.zeros(1, 1, 2), cov[None, None])[0, 0]
    expected = multivariate_normal(cov=cov).logpdf(feet) - multivariate_normal(cov=cov).logpdf([0, 0])
    inside = expected > -4.5
    assert 0 < inside.sum() < 200
    assert logs[inside].numpy() == pytest.approx(expected[inside], abs=1e-4)
    assert (logs[~inside].exp() == 0).all()


def test_only_the_nearer_person_hides_the_other():
    boxes = torch.tensor([[[100.0, 100, 160, 260], [115, 110, 145, 200]]])
    assert OcclusionFactor()(boxes.unsqueeze(2), boxes, torch.ones(1, 2, dtype=torch.bool)).exp().tolist() == [
        [[1], [0]]
    ]


def test_the_network_tracks_on_the_floor(scene, tmp_path):
    assert run("track", scene, *BAYES, "--calibration", scene / "calibration.yaml", "--out", tmp_path) == 0
    assert evaluate(scene, tmp_path / "plaza.txt")["COMBINED"]["IDF1"] > 75
    assert evaluate(scene / "truth.csv", tmp_path / "ground.csv", 0.5)["COMBINED"]["MODA"] > 70


def test_each_factor_has_a_map_and_the_forest_knows_its_person():
    background, tracker = texture(240, 320), Tracker(BayesTracker())
    boxes = torch.tensor([person(40.0, 90), person(220.0, 90)])
    background[:, 90:190, 40:80], background[:, 90:190, 220:260] = texture(100, 40, 1) ** 4, texture(100, 40, 2) ** 0.2
    for _ in range(12):
        tracker.update(boxes, [0.9, 0.9], frame=background)
    yes = torch.ones(1, dtype=torch.bool)
    seen = FrameObservation(
        boxes[None],
        torch.full((1, 2), 0.9),
        torch.tensor([0.04]),
        background[None],
        torch.tensor([[320.0, 240]]),
        yes,
        yes,
    )
    with torch.inference_mode():
        maps = tracker.step.factor_maps(tracker.state, seen, 60, 80)[:, 0, :2]
    assert maps.shape == (5, 2, 60, 80)
    peaks = [divmod(int(one.argmax()), 80) for one in maps.sum(0)]
    assert 4 * np.array(peaks) + 2 == pytest.approx(np.array([[190, 60], [190, 240]]), abs=4)
    at_feet = maps[4, :, 47, [15, 60]]
    assert (at_feet.diag() > at_feet.flip(1).diag() + 0.3).all()


@pytest.fixture
def panning(scene, tmp_path):
    """Two people who stand still before a camera that turns. Return its flags, and their places."""
    camera, places = read_camera(scene / "calibration.yaml"), np.array([[4.0, 4, 0], [6, 5, 0]])
    (fx, fy), (cx, cy), pose = camera.focal.tolist(), camera.principal.tolist(), camera.pose.numpy()
    lens, still = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]), (255 * texture(240, 320)).byte().permute(1, 2, 0)
    images, rows, poses = [], [], []
    for frame in range(1, 21):
        turn = Rotation.from_euler("y", 0.5 * frame, degrees=True).as_matrix()
        images.append(cv2.warpPerspective(still.numpy(), lens @ turn @ np.linalg.inv(lens), (320, 240), borderMode=2))
        poses.append([frame, *Rotation.from_matrix(turn @ pose[:, :3]).as_rotvec(), *(100 * turn @ pose[:, 3])])
        for place in places:
            ends = lens @ turn @ pose @ np.array([[*place, 1], [*place[:2], 1.7, 1]]).T
            (x, _), (foot, head) = ends[:2] / ends[2]
            rows.append([frame, -1, x - 0.2 * (foot - head), head, 0.4 * (foot - head), foot - head, 0.9])
    np.savetxt(tmp_path / "boxes.txt", rows, delimiter=",")
    np.savetxt(tmp_path / "poses.txt", poses)
    video = write_video(tmp_path / "pan.mp4", images, np.arange(20) / 10)
    return [video, "--detections", tmp_path / "boxes.txt", "--calibration", scene / "calibration.yaml"], places[:, :2]


@pytest.mark.parametrize(
    ("poses", "follow", "low", "high"), [(True, False, 0, 0.1), (False, True, 0, 0.4), (False, False, 1, 9)]
)
def test_people_who_stand_stay_in_place_under_a_turning_camera(panning, tmp_path, poses, follow, low, high):
    flags = ["--poses", tmp_path / "poses.txt", "--units", "cm"] * poses
    settings = f"{{follow_camera: {follow}}}"
    assert (
        run("track", *panning[0], "--method", "bayes", *flags, "--tracker-settings", settings, "--out", tmp_path) == 0
    )
    found = read_ground(tmp_path / "ground.csv")
    first, last = (np.sort(found.positions[found.at(frame)], 0) for frame in (3, 20))
    assert low <= np.linalg.norm(last - first, axis=1).max() < high
    assert not poses or last == pytest.approx(panning[1], abs=0.3)


@pytest.mark.parametrize(
    ("text", "method", "cause"),
    [
        ("1,2,0,0,0,2,9", "fusion", "--poses is for --method bayes"),
        ("1,2,0,0,0,2,9,1", "bayes", "6 or 12 numbers, not 7"),
        ("1,2,0,0,0,2,9\n1,2,0,0,0,2,9", "bayes", "line 2: the frame has a pose already"),
        ("1" + ",1.5" * 12, "bayes", "line 1: R is not a rotation"),
    ],
)
def test_wrong_poses_are_named(scene, tmp_path, text, method, cause):
    (tmp_path / "poses.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        torchtrack.track(scene, method=method, calibration=scene / "calibration.yaml", poses=tmp_path / "poses.csv")


def test_fitted_priors_reject_a_poster(scene, tmp_path):
    folder, model = tmp_path / "poster", tmp_path / "priors.pt"
    for name in ("seqinfo.ini", "gt/gt.txt", "det/det.txt", "video.mp4"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes((scene / name).read_bytes())
    with (folder / "det/det.txt").open("a") as rows:
        rows.writelines(f"{frame},-1,280,170,26,66,0.95,-1,-1,-1\n" for frame in range(1, 61))
    assert run("train", "tracker", folder, "--method", "bayes", "--out", model) == 0
    priors = restore(model, load_checkpoint(model), ScenePriors)
    assert priors(torch.tensor([[[[293.0, 236]]]]), torch.tensor([[320.0, 240]])) < -1

    def at_the_poster(**options):
        frames = torchtrack.track(
            folder, method="bayes", detector="given", calibration=scene / "calibration.yaml", **options
        )
        return sum(
            bool((frame.boxes[:, :2] - torch.tensor([280, 170])).abs().sum(1).lt(9).any())
            for frame in islice(frames, 20)
        )

    assert (at_the_poster() > 10, at_the_poster(model=model)) == (True, 0)


def test_on_real_video_the_network_beats_the_forest_alone():
    folder, scores = real_data("video/TUD-Stadtmitte"), []
    source, truth = open_source(folder, given=True), read_tracks(folder / "gt/gt.txt")
    for step in (BayesTracker(), BayesTracker(network=False, kalman=False)):
        tracker, frames = Tracker(step), []
        for frame in source.frames():
            rows = source.detections.at(frame.number)
            tracks = tracker.update(
                source.detections.boxes[rows], source.detections.scores[rows], frame.time, frame=frame.image
            )
            frames.append(torchtrack.TrackedFrame.of(tracks, "", frame._replace(image=None)))
        scores.append(evaluate_boxes(truth, as_rows(frames)).scores())
    assert scores[0]["PBM"] > 94
    assert 2 * scores[0]["IDSW"] <= scores[1]["IDSW"]

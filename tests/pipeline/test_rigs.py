"""Rigs from files to results."""

import av
import numpy as np
import pytest
import torch
import yaml

import torchtrack
from tests.helpers import real_data, slow
from torchtrack.cli import main
from torchtrack.io import read_tracks
from torchtrack.io.ground import read_ground
from torchtrack.metrics import evaluate
from torchtrack.simulation import Scenario, simulate


def track(*arguments):
    assert main(["track", *map(str, arguments)]) == 0


def scores(truth, tracks, radius=0.5):
    return evaluate(truth, tracks, radius)["COMBINED"]


def part_of(room, path, cameras, **changes):
    """Write a rig file with some of the room's cameras."""
    rig = yaml.safe_load((room / "rig.yaml").read_text())
    chosen = [rig["cameras"][index] for index in cameras]
    chosen = [one | {key: str(room / one[key]) for key in ("source", "calibration")} for one in chosen]
    path.write_text(yaml.safe_dump(rig | {"cameras": chosen} | changes))
    return path


@pytest.mark.parametrize("offline", [[], ["--offline"]])
def test_a_rig_gives_places_boxes_under_the_same_ids_and_a_video(room, tmp_path, offline):
    track(room / "rig.yaml", "--detector", "given", "--out", tmp_path, "--video", *offline)
    assert {path.name for path in tmp_path.iterdir()} == {
        "c0.txt",
        "c1.txt",
        "c2.txt",
        "c3.txt",
        "ground.csv",
        "room.mp4",
        ".torchtrack",
    }
    assert (tmp_path / "ground.csv").read_text().startswith("frame,id,x,y,")
    assert scores(room, tmp_path)["IDF1"] > 98
    for name in ("c0", "c3"):
        assert (
            set(read_tracks(tmp_path / f"{name}.txt").ids) == set(read_ground(tmp_path / "ground.csv").ids) == {1, 2, 3}
        )
        assert evaluate(room / name, tmp_path)[name]["IDF1"] > 90
    with av.open(tmp_path / "room.mp4") as container:
        assert [(frame.width, frame.height) for frame in container.decode()] == [(640 + 480, 480)] * 70


def test_velocities_are_those_of_the_positions(room):
    for offline in (False, True):
        floors = [
            one.floor
            for one in torchtrack.track(room / "rig.yaml", detector="given", offline=offline)
            if one.name == "c0"
        ]
        places, speeds = (
            np.array([getattr(one, name)[one.ids == 1][0].numpy() for one in floors[5:]])
            for name in ("positions", "velocities")
        )
        assert np.abs(np.gradient(places, 0.1, axis=0) - speeds).mean() < 0.25 < np.abs(speeds).mean()


@pytest.mark.parametrize("method", ["fusion", "occupancy"])
def test_rigs_give_the_same_in_a_batch_as_alone(room, tmp_path, method):
    rigs = [part_of(room, tmp_path / "three.yaml", [0, 1, 2]), part_of(room, tmp_path / "two.yaml", [1, 2])]
    flags = ["--detector", "given", "--method", method, "--out"]
    track(*rigs, *flags, tmp_path / "batch")
    track(rigs[1], *flags, tmp_path / "alone")
    alone, batched = read_ground(tmp_path / "alone/ground.csv"), read_ground(tmp_path / "batch/two/ground.csv")
    # A particle filter blows up the last bit's difference in time, so only its start is compared.
    rows = slice(None) if method == "fusion" else slice(10)
    assert alone.ids[rows].tolist() == batched.ids[rows].tolist() != []
    assert alone.positions[rows] == pytest.approx(batched.positions[rows], abs=0.01)
    assert (tmp_path / "batch/three/c0.txt").exists()


def test_only_people_in_the_area_are_written(room, tmp_path):
    track(part_of(room, tmp_path / "half.yaml", [0, 1], area=[0, 0, 2.5, 6]), "--detector", "given", "--out", tmp_path)
    assert 2 < read_ground(tmp_path / "ground.csv").positions[:, 0].max() <= 2.5


def test_one_source_with_a_calibration_is_a_rig_of_one(scene, tmp_path):
    track(scene, "--detector", "given", "--calibration", scene / "calibration.yaml", "--out", tmp_path)
    assert scores(scene / "truth.csv", tmp_path, 1.0)["MOTA"] > 85
    assert evaluate(scene, tmp_path)["plaza"]["MOTA"] > 80


def test_someone_who_leaves_and_comes_back_gets_their_id_by_their_looks(tmp_path):
    simulate(tmp_path, Scenario(cameras=2, people=4, seconds=30, fps=6, size=(320, 240), floor=(6, 6), leave=0.6))

    def ids(*flags):
        track(tmp_path / "rig.yaml", "--detector", "given", "--out", tmp_path / "out", "--overwrite", *flags)
        return len(set(read_ground(tmp_path / "out/ground.csv").ids)), scores(tmp_path, tmp_path / "out")["IDF1"]

    forgetful, _ = ids("--tracker-settings", "{memory: 0}")
    assert forgetful >= 8
    assert ids()[1] > 90
    assert ids("--offline")[1] > 90


def test_occupancy_follows_people_without_a_detector(room, tmp_path):
    track(room / "rig.yaml", "--method", "occupancy", "--out", tmp_path / "online")
    track(room / "rig.yaml", "--method", "occupancy", "--out", tmp_path / "offline", "--offline")
    for result in ("online", "offline"):
        assert scores(room, tmp_path / result)["MODA"] > 70
        assert evaluate(room / "c0", tmp_path / result)["c0"]["Precision"] > 60


@pytest.mark.parametrize("embedder", ["timm:resnet18.a1_in1k", "hf:facebook/dinov2-small"])
def test_a_network_tells_people_apart(scene, embedder):
    frames = torchtrack.track(scene, detector="given", embedder=embedder)
    first, later = next(frames), next(frames)
    network = torchtrack.detectors.NetworkEmbedder(embedder)
    before, after = (
        network(torch.from_numpy(one.image).permute(2, 0, 1)[None], one.boxes[None])[0] for one in (first, later)
    )
    assert later.ids[(before @ after.T).argmax(1)].tolist() == first.ids.tolist()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("{scene}/det/det.txt --calibration {scene}/calibration.yaml --method occupancy", "has no images"),
        ("{room}/rig.yaml --calibration {scene}/calibration.yaml", "a rig names each camera's"),
        ("{scene} --calibration {scene}/calibration.yaml --units mm", "its units are probably m"),
        ("{scene} --embedder resnet", "'resnet' is not an embedder"),
    ],
)
def test_a_mistake_gets_one_message(scene, room, tmp_path, capsys, arguments, cause):
    assert main(["track", *arguments.format(scene=scene, room=room).split(), "--out", str(tmp_path)]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(("name", "mota", "idf1"), [("pets", 95, 80), ("wildtrack", 96, 92)])
def test_accuracy_on_real_rigs(tmp_path, name, mota, idf1):
    folder = real_data(f"rigs/{name}")
    track(folder / "rig.yaml", "--out", tmp_path)
    found = scores(folder, tmp_path, 1.0)
    assert (found["MOTA"] > mota, found["IDF1"] > idf1) == (True, True), found


@slow
def test_occupancys_accuracy_on_the_terrace(tmp_path):
    folder = real_data("rigs/terrace")
    track(folder / "rig.yaml", "--method", "occupancy", "--out", tmp_path)
    assert scores(folder, tmp_path)["MODA"] > 70

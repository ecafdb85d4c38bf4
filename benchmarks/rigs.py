"""fusion on the floor: accuracy on real rigs, also made harder, and time by cameras: python -m benchmarks.rigs"""

import tempfile
import time
from pathlib import Path

import numpy as np
import torch
import yaml
from scipy.spatial.transform import Rotation

import torchtrack
from benchmarks.common import DATA, cached_detections, print_table, track_and_score
from torchtrack.geometry import Camera
from torchtrack.geometry.standing import person_boxes
from torchtrack.io import BoxRows, read_detections
from torchtrack.io.calibration import write_camera
from torchtrack.io.mot import format_rows
from torchtrack.io.rig import read_rig
from torchtrack.simulation.scene import Scenario, place_cameras
from torchtrack.simulation.world import walk

RADII = {"pets": 1.0, "wildtrack": 1.0, "terrace": 0.5}
# The rig's changes, and whether to refine offline.
CONDITIONS = {
    "online": ({}, False),
    "offline": ({}, True),
    "every other camera": ({"every": 2}, False),
    "worse boxes": ({"noisy": True}, False),
    "wrong calibration": ({"bumped": True}, False),
}


def worsen(rows: BoxRows, random: np.random.Generator) -> str:
    """Drop a fifth of the boxes, and move each side of the others by 4% of the box's height."""
    kept = random.random(len(rows.boxes)) > 0.2
    boxes = rows.boxes + random.normal(0, 0.04, rows.boxes.shape) * (rows.boxes[:, 3:] - rows.boxes[:, 1:2])
    boxes[:, 2:] = np.maximum(boxes[:, 2:], boxes[:, :2] + 1)
    return "".join(format_rows(rows.frames[kept], -1, boxes[kept], rows.scores[kept]))


def bump(camera: Camera, random: np.random.Generator) -> Camera:
    """Turn a camera by 0.3 degrees about each axis and move it by 5 cm along each, as standard deviations."""
    pose = Rotation.from_rotvec(random.normal(0, 0.3, 3), degrees=True).as_matrix() @ camera.pose.numpy()
    pose[:, 3] += random.normal(0, 0.05, 3)
    return camera._replace(pose=torch.from_numpy(pose))


def changed_rig(name: str, folder: Path, every: int = 1, noisy: bool = False, bumped: bool = False) -> Path:
    """Write a copy of a real rig, with the default detector's boxes where it has videos."""
    rig, random, entries = read_rig(DATA / "rigs" / name / "rig.yaml"), np.random.default_rng(0), []
    for one in rig.cameras[::every]:
        source = one.source
        boxes = cached_detections(source.path, f"{name}-{source.name}") if source.read_images else source.path
        if noisy:
            text, boxes = worsen(read_detections(boxes), random), folder / f"{source.name}.txt"
            boxes.write_text(text)
        write_camera(folder / f"{source.name}.yaml", bump(one.camera, random) if bumped else one.camera)
        entry = {"name": source.name, "detections": str(boxes), "calibration": f"{source.name}.yaml"}
        entries.append(entry | ({"source": str(source.path)} if source.read_images else {}))
    (folder / "rig.yaml").write_text(yaml.safe_dump({"fps": rig.fps, "area": list(rig.area), "cameras": entries}))
    return folder / "rig.yaml"


def milliseconds_a_step(count: int) -> float:
    """Time `RigTracker.update` on 20 simulated people, whom every camera detects."""
    scenario = Scenario(cameras=count, people=20, floor=(12, 12))
    crowd, cameras = walk(np.random.default_rng(0), 20, scenario.floor, 60, 10, leave=0), place_cameras(scenario)
    tracker, seconds = torchtrack.RigTracker(cameras), []
    for step, places in enumerate(crowd.positions):
        people = torch.from_numpy(np.column_stack([places, crowd.heights]))
        boxes = [own[in_front] for own, in_front in (person_boxes(camera, people) for camera in cameras)]
        start = time.perf_counter()
        tracker.update(boxes, time=step / 10)
        seconds.append(time.perf_counter() - start)
    return 1000 * float(np.median(seconds))


def main() -> None:
    torch.set_num_threads(1)
    rows = []
    for condition, (changes, offline) in CONDITIONS.items():
        rows.append([condition])
        for name, radius in RADII.items():
            with tempfile.TemporaryDirectory() as scratch:
                rig = changed_rig(name, Path(scratch), **changes)
                scores = track_and_score(rig, DATA / "rigs" / name, radius, detector="given", offline=offline)
            rows[-1].append(f"{scores['MOTA']:.1f} / {scores['IDF1']:.1f}")
    print_table("MOTA / IDF1", ["Condition", *(f"{name}, {radius:g} m" for name, radius in RADII.items())], rows)
    times = {count: milliseconds_a_step(count) for count in (4, 40)}
    print_table("Time a step", ["Cameras", "ms", "Ratio"], [[count, ms, ms / times[4]] for count, ms in times.items()])


if __name__ == "__main__":
    main()

"""Write a simulated scene to disk, in the formats that `track` and `eval` read."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from numpy.typing import ArrayLike

from torchtrack.errors import InputError
from torchtrack.geometry.camera import Camera
from torchtrack.io import sequence
from torchtrack.io.calibration import write_camera
from torchtrack.io.files import prepare_outputs, replace_atomically, write_text
from torchtrack.io.ground import GROUND_TRUTH
from torchtrack.io.mot import PEDESTRIAN, format_rows
from torchtrack.io.video_writer import VideoWriter
from torchtrack.simulation.lanes import walk_lanes
from torchtrack.simulation.view import View, aim_camera
from torchtrack.simulation.world import walk

_CALIBRATION = "calibration.yaml"


@dataclass(frozen=True)
class Scenario:
    """What to simulate. The same settings always give the same scene."""

    cameras: int = 1
    people: int = 8
    seconds: float = 12.0
    fps: float = 25.0
    size: tuple[int, int] = (640, 480)  # of the images
    floor: tuple[float, float] = (10.0, 8.0)  # metres
    leave: float = 0.0  # the share of people's goals that are exits; they come back later
    seed: int = 0
    lanes: bool = False  # people in patterned clothes stream in crossing lanes, and have no goals

    @classmethod
    def dense(cls, **settings: Any) -> "Scenario":
        """Return a crowd of hundreds in lanes, each about 30 pixels tall, but for any other `settings`."""
        return replace(cls(people=600, size=(720, 480), floor=(28.0, 24.0), lanes=True), **settings)

    def __post_init__(self) -> None:
        limits: dict[str, tuple[ArrayLike, float, float]] = {
            "cameras": (self.cameras, 1, 1000),
            "people": (self.people, 1, 1000),
            "seconds": (self.seconds, 0.01, 86_400),
            "fps": (self.fps, 0.1, 1000),
            "size": (self.size, 32, 8192),
            "floor": (self.floor, 2, 1000),
            "leave": (self.leave, 0, 1),
            "seed": (self.seed, 0, 2**63),
        }
        for name, (value, least, most) in limits.items():
            if not all(least <= part <= most for part in np.ravel(value).tolist()):
                raise InputError(f"{name} must lie between {least} and {most}, not {value!r}")
        if self.lanes and self.leave:
            raise InputError("leave does not apply to a dense crowd, whose people have no goals")

    @property
    def frames(self) -> int:
        return max(1, round(self.seconds * self.fps))


def simulate(out: str | Path, scenario: Scenario | None = None, on_frame: Callable[[], object] = lambda: None) -> None:
    """Write a scene. `on_frame` is called after each frame of each camera.

    Each camera is a MOTChallenge sequence folder with a video, detections, truth and calibration.yaml: `out` itself
    for one camera, and c0, c1, ... beside a rig.yaml for several. truth.csv has everyone on the floor, in metres.
    """
    out, scenario = Path(out), scenario or Scenario()
    prepare_outputs([out / GROUND_TRUTH])
    random = np.random.default_rng(scenario.seed)
    setting = (random, scenario.people, scenario.floor, scenario.frames, scenario.fps)
    crowd = walk_lanes(*setting) if scenario.lanes else walk(*setting, scenario.leave)
    names = [f"c{index}" for index in range(scenario.cameras)]
    for name, camera in zip(names, place_cameras(scenario)):
        folder = out / name if scenario.cameras > 1 else out
        _film(folder, View(camera, crowd, random), scenario, on_frame)
        write_camera(folder / _CALIBRATION, camera)

    on_floor = crowd.present & ((crowd.positions >= 0) & (crowd.positions <= scenario.floor)).all(2)
    places = zip(on_floor.nonzero()[0] + 1, crowd.ids[on_floor], crowd.positions[on_floor])
    rows = "".join(f"{frame},{person},{x:.3f},{y:.3f}\n" for frame, person, (x, y) in places)
    write_text(out / GROUND_TRUTH, f"frame,id,x,y\n{rows}")
    if scenario.cameras > 1:
        cameras = [{"name": name, "source": name, "calibration": f"{name}/{_CALIBRATION}"} for name in names]
        rig = {"units": "m", "area": [0, 0, *map(float, scenario.floor)], "cameras": cameras}
        write_text(out / "rig.yaml", yaml.safe_dump(rig, default_flow_style=None, sort_keys=False))


def place_cameras(scenario: Scenario) -> list[Camera]:
    """Return one camera that looks over the floor from afar, or several around it, the first four in its corners."""
    width, depth = scenario.floor
    if scenario.cameras == 1 and scenario.lanes:  # so close that people come and go at the image's edges
        return [aim_camera((width / 2, -0.7 * depth, width), (width / 2, 0.43 * depth, 0), scenario.size, 33)]
    if scenario.cameras == 1:
        return [aim_camera((width / 2, -0.65 * width, 0.5 * width), (width / 2, 0.4 * depth, 0.5), scenario.size, 62)]
    middle, height = np.array([width, depth]) / 2, max(2.8, 0.3 * max(width, depth))
    turns = np.arange(scenario.cameras) / max(scenario.cameras, 4)
    angles = 2 * np.pi * turns + 1.25 * np.pi
    places = middle + (middle + 0.5) * np.sqrt(2) * np.column_stack([np.cos(angles), np.sin(angles)])
    return [aim_camera((*place, height), (*middle, 0.4), scenario.size, 80) for place in places]


def _film(folder: Path, view: View, scenario: Scenario, on_frame: Callable[[], object]) -> None:
    paths = [folder / name for name in ("video.mp4", sequence.DETECTIONS, sequence.TRUTH)]
    prepare_outputs(paths)
    with ExitStack() as stack:
        video_path, *text_paths = (stack.enter_context(replace_atomically(path)) for path in paths)
        video = stack.enter_context(closing(VideoWriter(video_path, scenario.fps)))
        detections, truth = (stack.enter_context(path.open("w")) for path in text_paths)
        for index in range(scenario.frames):
            shot = view.shoot(index)
            video.write(shot.image, index / scenario.fps)
            detections.writelines(format_rows(index + 1, -1, *view.detect(shot)))
            ids = view.crowd.ids[index, shot.people]
            for person, (left, top, right, bottom), visibility in zip(ids, shot.boxes, shot.visibility):
                box = f"{left:.2f},{top:.2f},{right - left:.2f},{bottom - top:.2f}"
                truth.write(f"{index + 1},{person},{box},1,{PEDESTRIAN},{visibility:.3f}\n")
            on_frame()
    write_text(folder / sequence.INFO, sequence.format_sequence_info(scenario.fps, scenario.frames, scenario.size))

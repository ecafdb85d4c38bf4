"""Write a simulated scene to disk, in the formats that `track` and `eval` read."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from torchtrack.errors import InputError
from torchtrack.geometry.camera import Camera
from torchtrack.io import sequence
from torchtrack.io.files import prepare_outputs, replace_atomically, write_text
from torchtrack.io.mot import PEDESTRIAN, format_rows
from torchtrack.io.video import VideoWriter
from torchtrack.simulation.view import View, aim_camera
from torchtrack.simulation.world import walk


@dataclass(frozen=True)
class Scenario:
    """What to simulate. The same settings always give the same scene."""

    people: int = 8
    seconds: float = 12.0
    fps: float = 25.0
    size: tuple[int, int] = (640, 480)  # of the images
    floor: tuple[float, float] = (10.0, 8.0)  # metres
    leave: float = 0.0  # the share of people's goals that are exits; they come back later
    seed: int = 0

    def __post_init__(self) -> None:
        limits: dict[str, tuple[ArrayLike, float, float]] = {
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
                raise InputError(f"{name} must lie between {least} and {most}, not {value}")

    @property
    def frames(self) -> int:
        return max(1, round(self.seconds * self.fps))


def simulate(out: str | Path, scenario: Scenario | None = None, on_frame: Callable[[], object] = lambda: None) -> None:
    """Write a MOTChallenge sequence folder: a video, detections and truth. `on_frame` is called after each frame."""
    out, scenario = Path(out), scenario or Scenario()
    random = np.random.default_rng(scenario.seed)
    crowd = walk(random, scenario.people, scenario.floor, scenario.frames, scenario.fps, scenario.leave)
    _film(out, View(_camera(scenario), crowd, random), scenario, on_frame)


def _camera(scenario: Scenario) -> Camera:
    width, depth = scenario.floor
    return aim_camera((width / 2, -0.65 * width, 0.5 * width), (width / 2, 0.4 * depth, 0.5), scenario.size, 62)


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
            for person, (left, top, right, bottom), visibility in zip(shot.people, shot.boxes, shot.visibility):
                box = f"{left:.2f},{top:.2f},{right - left:.2f},{bottom - top:.2f}"
                truth.write(f"{index + 1},{person + 1},{box},1,{PEDESTRIAN},{visibility:.3f}\n")
            on_frame()
    write_text(folder / sequence.INFO, sequence.format_sequence_info(scenario.fps, scenario.frames, scenario.size))

"""Find the sources and rigs in a folder of results."""

import logging
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from torchtrack.errors import InputError
from torchtrack.io.ground import GROUND_FILE, holds_ground
from torchtrack.io.images import list_files
from torchtrack.io.manifest import CameraRecord, Manifest, read_manifests
from torchtrack.io.sequence import read_sequence_info
from torchtrack.io.sources import DEFAULT_FPS
from torchtrack.io.text import read_table, read_text
from torchtrack.report.clock import Clock
from torchtrack.report.memory import Memory
from torchtrack.report.places import METRES, PIXELS, Stage
from torchtrack.report.rows import TrackFile
from torchtrack.report.shapes import Floats

logger = logging.getLogger(__name__)

_NUMBERS = re.compile(r"^\W*(\d[\d.e+]*[,;|\t \"]+)(-?\d[\d.e+-]*[,;|\t \"]+){2}-?\d", re.MULTILINE | re.IGNORECASE)
_LARGEST_NOTE = 1_000_000  # bytes


@dataclass
class Scene:
    """One source, or one rig."""

    stage: Stage
    file: TrackFile
    clock: Clock  # of the file's frames
    camera_clocks: list[Clock] = field(default_factory=list)
    extent: Floats | None = None  # (2, 2) the image, or the rig's area
    started: float | None = None  # for live sources, time 0 in seconds since 1970
    finished: bool = True
    memory: Memory | None = None

    @property
    def on_floor(self) -> bool:
        return self.stage.units == METRES


def find_scenes(folder: Path, fps: float | None) -> list[Scene]:
    """Return the scenes of the run in a `folder`, or else one for each file of tracks there, at this `fps`."""
    if not folder.is_dir():
        cause = "is a file; give the folder that holds it" if folder.exists() else "no such folder"
        raise InputError(f"{folder}: {cause}")
    if manifests := read_manifests(folder):
        if fps is not None and any(abs(one.fps - fps) > 0.01 * fps for one in manifests):
            logger.info("%s: the run knows its frames' times, which are used in place of --fps", folder)
        return [_of_run(folder, manifest) for manifest in manifests]
    info = read_sequence_info(folder)
    grounds = [path for path in (folder / GROUND_FILE, *sorted(folder.glob(f"*/{GROUND_FILE}"))) if path.is_file()]
    # The files beside a floor's are its cameras' views of the same people.
    others = [] if folder / GROUND_FILE in grounds else list_files(folder, {".txt", ".csv", ".tsv"})
    files = {path: path.resolve().parent.name for path in grounds}
    for path in filter(_holds_tracks, others):
        files[path] = path.name if path.stem in files.values() else path.stem
    if not files:
        raise InputError(f"{folder}: holds no tracks; give the folder that `torchtrack track` wrote")
    if others and not (info.fps or fps):
        logger.info("%s: carries no times, so %g frames/s is assumed; --fps sets another rate", folder, DEFAULT_FPS)
    scenes = []
    for path, name in files.items():
        on_floor = path in grounds or (path.suffix.lower() == ".csv" and holds_ground(path))
        stage, clock = Stage(name, METRES if on_floor else PIXELS, {}), Clock(fps or info.fps or DEFAULT_FPS)
        clock.frames = info.length or 0
        extent = None if on_floor or info.size is None else np.array([[0.0, 0.0], info.size])
        scenes.append(Scene(stage, TrackFile(path, on_floor, growing=False), clock, extent=extent))
    return scenes


def _holds_tracks(path: Path) -> bool:
    """Tell a file of tracks, sound or broken, from a note that lies among them."""
    if path.stat().st_size > _LARGEST_NOTE or not (text := read_text(path).strip()) or _NUMBERS.search(text):
        return True
    logger.info("%s: holds no rows of numbers, and is left out", path)
    return False


def _of_run(folder: Path, manifest: Manifest) -> Scene:
    memory, first = Memory(folder, manifest.name), manifest.cameras[0]
    clocks = [_clock(folder, camera) for camera in manifest.cameras]
    path, on_floor = folder / (manifest.ground or first.rows), manifest.ground is not None
    if not path.is_file() and manifest.frames:
        raise InputError(f"{path}: is missing, though the run wrote it")
    cameras = {camera.name: memory.camera(camera.name) for camera in manifest.cameras}
    extent = manifest.area if on_floor else first.size and [0, 0, *first.size]
    return Scene(
        Stage(manifest.name, METRES if on_floor else PIXELS, cameras),
        TrackFile(path, on_floor, growing=not manifest.finished),
        clocks[0] if len(clocks) == 1 else Clock(manifest.fps, manifest.frames),
        clocks,
        np.array(extent, dtype=np.float64).reshape(2, 2) if extent else None,
        manifest.started,
        manifest.finished,
        memory,
    )


def _clock(folder: Path, camera: CameraRecord) -> Clock:
    path = folder / camera.times
    listed = read_table(path, ("frame", "time")).values[:, :2] if path.is_file() else None
    return Clock(camera.fps, camera.frames, listed)

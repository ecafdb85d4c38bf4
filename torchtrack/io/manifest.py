"""What a folder of results says about itself: a small JSON file for each source or rig, and its frames' times."""

import json
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from torchtrack.errors import InputError
from torchtrack.io.files import write_text
from torchtrack.io.text import read_text

VERSION = 1
RUN_FOLDER = ".torchtrack"
TIMES_HEADER = "frame,time\n"


@dataclass
class CameraRecord:
    """One camera of a run. Its files are named from the folder of results."""

    name: str
    source: str  # an absolute path, or an address without its password
    fps: float
    size: list[int] | None  # width and height
    length: int | None  # frames in the source, where known
    live: bool
    rows: str  # the MOTChallenge file
    times: str  # lists each frame that does not come 1 / fps after the one before it; missing if there is none
    frames: int = 0  # done so far
    dropped: int = 0
    reconnections: int = 0


@dataclass
class Manifest:
    """One source or rig of a run."""

    name: str
    command: str  # "track" or "detect"
    settings: dict[str, Any]  # those that the results depend on
    inputs: list[str]  # a digest of each file that they depend on
    cameras: list[CameraRecord]
    fps: float  # of the steps; a rig's are the frames of its fastest camera
    ground: str | None = None
    area: list[float] | None = None
    started: float | None = None  # for live sources, time 0 in seconds since 1970
    frames: int = 0  # steps done so far
    seconds: float = 0.0  # the time of the last one
    finished: bool = False
    video: str | None = None
    sizes: dict[str, int] = field(default_factory=dict)  # the bytes of each file that has been written

    @property
    def live(self) -> bool:
        return any(camera.live for camera in self.cameras)

    @property
    def results(self) -> list[str]:
        return [file for file in (*(camera.rows for camera in self.cameras), self.ground, self.video) if file]

    @property
    def tables(self) -> list[str]:
        """The files that grow by lines."""
        return [file for file in self.results if file != self.video] + [camera.times for camera in self.cameras]


def manifest_path(folder: Path, name: str) -> Path:
    return folder / RUN_FOLDER / f"{name}.run.json"


def format_manifest(manifest: Manifest) -> str:
    return json.dumps({"version": VERSION, **asdict(manifest)}, indent=2) + "\n"


def write_manifest(folder: Path, manifest: Manifest) -> None:
    write_text(manifest_path(folder, manifest.name), format_manifest(manifest))


def read_manifest(path: Path) -> Manifest:
    return parse_manifest(path, read_text(path))


def parse_manifest(path: Path, text: str) -> Manifest:
    try:
        content = json.loads(text)
        if (version := content["version"]) <= VERSION:
            cameras = [CameraRecord(**_known(CameraRecord, camera)) for camera in content["cameras"]]
            return Manifest(**_known(Manifest, content | {"cameras": cameras}))
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: is damaged, or is not the manifest of a run") from error
    raise InputError(f"{path}: has format {version}, and this torchtrack reads {VERSION}; upgrade it")


def read_manifests(folder: Path) -> list[Manifest]:
    """Return the manifests that `torchtrack track` left in a folder, by name."""
    paths = sorted((folder / RUN_FOLDER).glob("*.run.json"))
    return [manifest for manifest in map(read_manifest, paths) if manifest.command == "track"]


def _known(kind: type, content: dict[str, Any]) -> dict[str, Any]:
    """Leave out the keys that a later release has added."""
    return {one.name: content[one.name] for one in fields(kind) if one.name in content}

"""What a run keeps for its report: its lines and zones, its cameras, and a picture of what each looks at."""

import json
from collections.abc import Sequence
from pathlib import Path

from torchtrack.errors import InputError
from torchtrack.geometry.camera import Camera
from torchtrack.io.calibration import read_camera, write_camera
from torchtrack.io.files import write_text
from torchtrack.io.images import read_image, write_image
from torchtrack.io.manifest import RUN_FOLDER
from torchtrack.io.text import read_text
from torchtrack.io.video import Image
from torchtrack.report.places import Place, format_place, parse_places

KINDS = ("lines", "zones")


class Memory:
    """The files of the source or rig of this `name`, in a `folder` of results."""

    def __init__(self, folder: Path, name: str) -> None:
        self.folder = folder / RUN_FOLDER / f"{name}.scene"

    def write_places(self, kind: str, places: Sequence[Place]) -> None:
        entries = {place.name: format_place(place) for place in places if place.kind == kind}
        write_text(self._new(f"{kind}.json"), json.dumps(entries) + "\n")

    def places(self, kind: str) -> list[Place]:
        path = self.folder / f"{kind}.json"
        text = read_text(path) if path.is_file() else "{}"
        try:
            return parse_places(kind, json.loads(text))
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: is damaged: {error}") from error

    def write_camera(self, name: str, camera: Camera) -> None:
        write_camera(self._new(f"{name}.yaml"), camera)

    def camera(self, name: str) -> Camera | None:
        path = self.folder / f"{name}.yaml"
        return read_camera(path) if path.is_file() else None

    def write_picture(self, name: str, image: Image) -> None:
        write_image(self._new(f"{name}.jpg"), image)

    def picture(self, name: str) -> Image | None:
        path = self.folder / f"{name}.jpg"
        return read_image(path) if path.is_file() else None

    def _new(self, name: str) -> Path:
        self.folder.mkdir(parents=True, exist_ok=True)
        return self.folder / name

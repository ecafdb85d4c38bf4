"""What `track` does for a later report."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from torchtrack.io.heads import blur_all
from torchtrack.io.rig import Rig
from torchtrack.io.sources import Source
from torchtrack.io.video import Image
from torchtrack.report.backdrop import EmptyScene
from torchtrack.report.memory import KINDS, Memory
from torchtrack.report.places import METRES, PIXELS, Place, Stage, check_places, parse_places

# Seconds at which a frame joins the picture of the scene: soon for a short clip, and far apart so that people move on.
_SAMPLE_TIMES = 3 * (1.17 ** np.arange(30) - 1)
_WRITTEN_AFTER = (1, 8, 16, len(_SAMPLE_TIMES))  # frames, so that a run that is killed has a picture too


def checked_places(
    lines: Mapping[str, Any] | None,
    zones: Mapping[str, Any] | None,
    units: Sequence[Source | Rig],
    whole_job: bool = True,
) -> list[Place]:
    """Return a config's lines and zones, if each fits one of a job's sources and rigs. Only a `whole_job` has all."""
    places = [*parse_places("lines", lines), *parse_places("zones", zones)]
    stages = [_stage(unit) for unit in units]
    check_places([place for place in places if whole_job or any(stage.takes(place) for stage in stages)], stages)
    return places


class Keeper:
    """Keep a source's or a rig's `places`, its cameras and a picture of each one's view in a `folder` of results.

    A `resumed` run keeps the pictures that it has, and its lines or zones unless there are new ones.
    """

    def __init__(
        self, folder: Path, unit: Source | Rig, places: Sequence[Place], blur: bool = False, resumed: bool = False
    ) -> None:
        self._memory, self._blur, stage = Memory(folder, unit.name), blur, _stage(unit)
        if not resumed and self._memory.folder.is_dir():
            shutil.rmtree(self._memory.folder)
        for kind in KINDS:
            if any(place.kind == kind for place in places):
                self._memory.write_places(kind, list(filter(stage.takes, places)))
        self._scenes: dict[str, EmptyScene] = {}
        self._starts: dict[str, float] = {}
        for name, camera in stage.cameras.items():
            if camera is not None:
                self._memory.write_camera(name, camera)
            if (picture := self._memory.picture(name)) is None:
                self._scenes[name] = EmptyScene()
            elif blur:
                self._memory.write_picture(name, blur_all(picture))

    def see(self, camera: str, time: float, image: Image | None, tracked: ArrayLike, found: ArrayLike | None) -> None:
        """Take each frame, with the xyxy boxes of its tracks and of its detections."""
        scene = self._scenes.get(camera)
        if scene is None or image is None or time - self._starts.setdefault(camera, time) < _SAMPLE_TIMES[scene.frames]:
            return
        scene.add(
            image, np.vstack([np.reshape(np.asarray(one), (-1, 4)) for one in (tracked, found) if one is not None])
        )
        if scene.frames in _WRITTEN_AFTER:
            self._write(camera)
        if scene.frames == len(_SAMPLE_TIMES):
            del self._scenes[camera]

    def close(self) -> None:
        for camera, scene in self._scenes.items():
            if scene.frames:
                self._write(camera)

    def _write(self, camera: str) -> None:
        picture = self._scenes[camera].picture()
        self._memory.write_picture(camera, blur_all(picture) if self._blur else picture)


def _stage(unit: Source | Rig) -> Stage:
    if isinstance(unit, Rig):
        return Stage(unit.name, METRES, {one.source.name: one.camera for one in unit.cameras})
    return Stage(unit.name, PIXELS, {unit.name: None})

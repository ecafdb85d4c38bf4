"""The open files of one source or rig."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from torchtrack.io.files import LineFile, replace_atomically, size_of
from torchtrack.io.ground import GROUND_HEADER, format_ground
from torchtrack.io.manifest import TIMES_HEADER, write_manifest
from torchtrack.io.mot import format_rows
from torchtrack.io.video_writer import VideoWriter
from torchtrack.pipeline.frames import Step
from torchtrack.pipeline.opening import Unit, sources_of
from torchtrack.pipeline.pictures import Painter
from torchtrack.pipeline.resuming import Bookmark, bookmark_path, save_bookmark

_SAVE_INTERVAL = 2.0  # seconds at least
_SAVE_SHARE = 0.02  # of the time at most
_ON_TIME = 5e-4  # seconds


class Writer:
    """Append a unit's steps to its files, from the `start` on, and save a bookmark now and then.

    `snapshot` gives the state after the last step, if that is of use. With `atomic`, the files stay as they are until
    all steps are written.
    """

    def __init__(
        self, folder: Path, unit: Unit, start: Bookmark, snapshot: Callable[[], dict[str, Any]] | None, atomic: bool
    ) -> None:
        self._folder, self._unit, self._snapshot, self._atomic = folder, unit, snapshot, atomic
        self.manifest, self._anchors, self._due = start.manifest, start.anchors, 0.0
        self._cameras = {camera.name: index for index, camera in enumerate(self.manifest.cameras)}
        self._earlier_counts = [(camera.dropped, camera.reconnections) for camera in self.manifest.cameras]
        self._tables: dict[str, LineFile] = {}
        self._video: tuple[VideoWriter, Painter] | None = None
        self.stack = ExitStack()

    def open(self) -> None:
        manifest, times = self.manifest, [camera.times for camera in self.manifest.cameras]
        for file in manifest.tables:
            if file not in times or manifest.sizes.get(file):
                self._table(file)
            elif not self._atomic:
                (self._folder / file).unlink(missing_ok=True)
        if manifest.ground and not self._tables[manifest.ground].size:
            self._tables[manifest.ground].write(GROUND_HEADER)
        if manifest.video:
            video = self.stack.enter_context(closing(VideoWriter(self._target(manifest.video), manifest.fps)))
            self._video = video, Painter(self._unit, manifest.settings["blur"])

    def write(self, step: Step) -> None:
        manifest = self.manifest
        for frame in step.frames:
            index, order = self._cameras[frame.name], frame.ids.argsort(stable=True)
            self._note_time(index, frame.number, frame.time)
            rows = format_rows(frame.number, frame.ids[order], frame.boxes[order], frame.scores[order])
            self._tables[manifest.cameras[index].rows].write("".join(rows))
            manifest.cameras[index].frames = frame.number
        if manifest.ground and step.floor is not None:
            fields = (step.floor.ids, step.floor.positions, step.floor.velocities, step.floor.scores)
            people = list(zip(*(field.tolist() for field in fields)))
            self._tables[manifest.ground].write("".join(format_ground(step.number, step.time, people)))
        if self._video:
            self._video[0].write(self._video[1].draw(step), step.time)
        manifest.frames, manifest.seconds = step.number, step.time
        if manifest.live and manifest.started is None:
            manifest.started = time.time() - step.time
        if not self._atomic and time.monotonic() >= self._due:
            self._save()

    def record(self, finished: bool) -> None:
        """Write the manifest of the closed files."""
        self._count()
        self.manifest.finished = finished
        if self.manifest.video:
            self.manifest.sizes[self.manifest.video] = size_of(self._folder / self.manifest.video)
        write_manifest(self._folder, self.manifest)
        if finished and not self.manifest.live:
            bookmark_path(self._folder, self.manifest.name).unlink(missing_ok=True)

    def _save(self) -> None:
        began = time.monotonic()
        self._count()
        for table in self._tables.values():
            table.sync()
        if self._snapshot:
            save_bookmark(self._folder, Bookmark(self.manifest, self._anchors, self._snapshot()))
        write_manifest(self._folder, self.manifest)
        self._due = began + max(_SAVE_INTERVAL, (time.monotonic() - began) / _SAVE_SHARE)

    def _count(self) -> None:
        self.manifest.sizes |= {file: table.size for file, table in self._tables.items()}
        for camera, source, earlier in zip(self.manifest.cameras, sources_of(self._unit), self._earlier_counts):
            if live := source.live:
                camera.dropped, camera.reconnections = earlier[0] + live.dropped, earlier[1] + live.reconnections
                camera.size = live.size and list(live.size)

    def _note_time(self, index: int, number: int, seconds: float) -> None:
        camera, (anchor, anchor_time) = self.manifest.cameras[index], self._anchors[index]
        if abs(anchor_time + (number - anchor) / camera.fps - seconds) > _ON_TIME:
            self._anchors[index], table = [number, seconds], self._table(camera.times)
            table.write(f"{'' if table.size else TIMES_HEADER}{number},{seconds:.4f}\n")

    def _table(self, file: str) -> LineFile:
        if file not in self._tables:
            table = LineFile(self._target(file), self.manifest.sizes.get(file, 0))
            self._tables[file] = self.stack.enter_context(closing(table))
        return self._tables[file]

    def _target(self, file: str) -> Path:
        path = self._folder / file
        return self.stack.enter_context(replace_atomically(path)) if self._atomic else path

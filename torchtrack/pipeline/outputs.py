"""Write a job's results as they come."""

import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from copy import deepcopy
from pathlib import Path
from typing import Any

from torchtrack.detectors import Detector
from torchtrack.io.files import locked
from torchtrack.io.manifest import RUN_FOLDER, Manifest, manifest_path, write_manifest
from torchtrack.pipeline import records
from torchtrack.pipeline.agenda import Agenda
from torchtrack.pipeline.base_job import BaseJob
from torchtrack.pipeline.frames import IDLE, Step
from torchtrack.pipeline.layout import Layout, lay_out
from torchtrack.pipeline.resuming import Bookmark, bookmark_path
from torchtrack.pipeline.writer import Writer
from torchtrack.report.keeping import Keeper, checked_places


class Outputs:
    """The files of a `job` in the `folder`. Making this checks them, and takes from the job what is already done.

    See `torchtrack track --help` for the arguments. A `layout` takes the place of the usual one.
    """

    def __init__(
        self,
        job: BaseJob,
        folder: Path,
        video: bool = False,
        *,
        blur: bool = False,
        lines: Mapping[str, Any] | None = None,
        zones: Mapping[str, Any] | None = None,
        resume: bool = False,
        overwrite: bool = False,
        layout: Layout | None = None,
    ) -> None:
        checked_places(lines, zones, [], whole_job=False)  # their form, before any long work
        agenda = Agenda(job, folder, lambda unit: layout or lay_out(job, unit, video), blur, resume, overwrite)
        self._job, self._folder, self._blur = job, folder, blur
        self._starts, self._units, self._claims = agenda.starts, agenda.units, agenda.claims
        self._places = checked_places(lines, zones, [*job.units, *agenda.skipped], job.is_whole)
        for unit in agenda.skipped if job.command == "track" else []:
            Keeper(folder, unit, self._places, blur, resumed=True)
        self.manifests: dict[str, Manifest] = {}  # of what has been written

    @property
    def paths(self) -> list[Path]:
        return [self._folder / file for start in self._starts.values() for file in start.manifest.results]

    def run(self, detector: Detector | None, on_step: Callable[[Step], object] = lambda _: None) -> None:
        """Do the job. With hindsight, each batch's files are written a second time."""
        if not self._job.offline:
            self.write(self._job.online(detector), on_step)
            return
        for run in self._job.runs:
            self.write((step for step in run.online(detector) if step is not IDLE), on_step)
            self.write(run.refined(any(self._starts[unit.name].manifest.video for unit in run.units)), on_step, True)

    def write(self, steps: Iterable[Step], on_step: Callable[[Step], object], refined: bool = False) -> None:
        """Append each step to the files, so that an interruption keeps what is done.

        `refined` steps replace a unit's files only once all are written, and an interruption keeps the earlier ones.
        """
        writers: dict[str, tuple[Writer, Keeper | None]] = {}
        ended, final = self._job.progress.ended, refined or not self._job.offline

        def finish_ended() -> None:
            while ended:
                name = ended.popleft()
                if name not in writers:
                    self._open(name, writers, refined)
                writer, _ = writers.pop(name)
                writer.stack.close()
                writer.record(finished=final)

        try:
            for step in steps:
                finish_ended()
                if step.name not in writers:
                    self._open(step.name, writers, refined)
                writer, keeper = writers[step.name]
                writer.write(step)
                if keeper:
                    for frame, found in zip(step.frames, step.found):
                        keeper.see(frame.name, frame.time, frame.image, frame.boxes, found)
                on_step(step)
            finish_ended()
        finally:
            for writer, _ in writers.values():
                with suppress(OSError):  # a full disk has been reported by now
                    writer.stack.__exit__(*sys.exc_info())
                    if not refined:
                        writer.record(finished=False)

    def _open(self, name: str, writers: dict[str, tuple[Writer, Keeper | None]], refined: bool) -> None:
        folder, job, start = self._folder, self._job, self._starts[name]
        manifest, resumed = deepcopy(start.manifest), name in job.progress.starts
        snapshot = None if job.offline else job.progress.snapshots[name]
        writer = Writer(folder, self._units[name], Bookmark(manifest, deepcopy(start.anchors), {}), snapshot, refined)
        with ExitStack() as stack:
            (folder / RUN_FOLDER).mkdir(exist_ok=True)
            busy = f"{folder / manifest.cameras[0].rows}: another run is writing this now"
            stack.enter_context(locked(folder / RUN_FOLDER / f"{manifest.name}.lock", busy))
            manifest.sizes = dict.fromkeys(manifest.results, 0) | manifest.sizes
            manifest.finished = False
            if not (resumed or refined):
                bookmark_path(folder, manifest.name).unlink(missing_ok=True)
                replaced = [self._claims[file] for file in manifest.results if file in self._claims]
                records.clear(folder, manifest, [manifest_path(folder, manifest.name), *replaced])
            if not refined:
                write_manifest(folder, manifest)
            keeper = None
            if job.command == "track" and not refined:
                keeper = Keeper(folder, self._units[name], self._places, self._blur, resumed)
                stack.callback(keeper.close)
            writer.stack.push(stack.pop_all())
        writers[name], self.manifests[name] = (writer, keeper), manifest
        writer.open()

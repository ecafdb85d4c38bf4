"""Write a job's results as they come, and leave those of other runs alone."""

import logging
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from copy import deepcopy
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from torchtrack.detectors import Detector
from torchtrack.errors import InputError
from torchtrack.io.digests import digest_files
from torchtrack.io.files import locked, prepare_outputs, size_of
from torchtrack.io.manifest import RUN_FOLDER, Manifest, manifest_path, write_manifest
from torchtrack.io.rig import Rig, RigCamera
from torchtrack.io.sources import Source
from torchtrack.pipeline import records
from torchtrack.pipeline.base_job import BaseJob
from torchtrack.pipeline.frames import IDLE, Step
from torchtrack.pipeline.layout import Layout, lay_out
from torchtrack.pipeline.opening import Unit, is_live
from torchtrack.pipeline.resuming import Bookmark, bookmark_path, load_bookmark
from torchtrack.pipeline.writer import Writer
from torchtrack.report.keeping import Keeper, checked_places
from torchtrack.report.memory import Memory

logger = logging.getLogger(__name__)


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
        if resume and overwrite:
            raise InputError("--resume goes on with earlier results, and --overwrite replaces them; give one of them")
        checked_places(lines, zones, [], whole_job=False)
        self._job, self._folder, self._blur = job, folder, blur
        self._layout = lambda unit: layout or lay_out(job, unit, video)
        self._prepare(job.units)
        shared = [digest_files([path], whole=True) for path in job.files]
        identities = {unit.name: records.identify(job, unit, shared, blur) for unit in job.units}
        self._starts: dict[str, Bookmark] = {}
        self._skipped: list[Unit] = []
        if not overwrite:
            job.units = [left for unit in job.units if (left := self._admit(unit, *identities[unit.name], resume))]

        self._units = {unit.name: unit for run in job.runs for unit in run.units}  # some have just found a floor
        self._prepare(job.units)
        self._places = checked_places(lines, zones, [*job.units, *self._skipped], job.is_whole)
        for unit in self._skipped if job.command == "track" else []:
            Keeper(folder, unit, self._places, blur, resumed=True)
        self._claims = records.claims(folder)
        for unit in (unit for unit in job.units if unit.name not in self._starts):
            own = self._layout(unit)
            if not overwrite:
                records.check_free(
                    folder, [f for f in own.files if self._claims.get(f) != manifest_path(folder, own.name)]
                )
            manifest = records.describe(job.command, unit, own, *identities[unit.name])
            self._starts[unit.name] = Bookmark(manifest, [[1, 0.0] for _ in manifest.cameras], {})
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

    def _prepare(self, units: list[Unit]) -> None:
        files = [file for unit in units for file in self._layout(unit).files]
        if shared := [file for file, count in Counter(files).items() if count > 1]:
            raise InputError(
                f"{self._folder / shared[0]}: a source and a rig's camera would both write this; rename one"
            )
        inputs = [*self._job.files, *(file for source in self._job.sources for file in source.files)]
        prepare_outputs([self._folder / file for file in files], inputs)

    def _admit(self, unit: Unit, settings: dict[str, Any], inputs: list[str], resume: bool) -> Unit | None:
        """Return the unit to work on, or None if an earlier run has done it."""
        folder, layout = self._folder, self._layout(unit)
        earlier = records.same_run(folder, layout, settings, inputs)
        if earlier is None:
            return unit
        if not is_live(unit) and records.is_complete(folder, earlier, layout):
            logger.info("%s: was done by an earlier run, and is skipped; --overwrite does it again", unit.name)
            self._skipped.append(self._on_earlier_floor(unit, earlier))
            return None
        bookmark = load_bookmark(folder, earlier) if resume else None
        if bookmark is None:
            if is_live(unit):
                cause = "has no saved state" if resume else "--resume goes on with them"
                raise InputError(
                    f"{folder / layout.rows[0]}: holds this camera's results; {cause}; or {records.ADVICE}"
                )
            if not earlier.finished:
                cause = "has no saved state" if resume else "--resume would go on with it"
                logger.info("%s: an unfinished run is started again; %s", unit.name, cause)
            return unit
        logger.info("%s: goes on after frame %d", unit.name, bookmark.manifest.frames)
        video = layout.video and PurePosixPath(layout.video)  # which cannot be added to
        bookmark.manifest.video = (
            str(video.with_stem(f"{video.stem}-from-{bookmark.position.number + 1}")) if video else None
        )
        videos = {file: size_of(folder / file) for file in earlier.sizes if file not in earlier.tables}
        bookmark.manifest.sizes |= {file: size for file, size in videos.items() if size}
        self._starts[unit.name], progress = bookmark, self._job.progress
        progress.starts[unit.name], progress.states[unit.name] = bookmark.position, bookmark.state
        return self._on_earlier_floor(unit, earlier)

    def _on_earlier_floor(self, unit: Unit, earlier: Manifest) -> Unit:
        if isinstance(unit, Source) and earlier.ground:
            camera = Memory(self._folder, unit.name).camera(unit.name)
            if camera is None:
                raise InputError(f"{self._folder / earlier.ground}: its calibration is lost; --overwrite starts again")
            width, height = camera.size.int().tolist()
            return Rig(unit.name, (RigCamera(replace(unit, size=(width, height)), camera),))
        return unit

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

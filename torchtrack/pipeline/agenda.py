"""Decide for each source and rig of a job whether it starts, goes on or is skipped."""

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath

from torchtrack.errors import InputError
from torchtrack.io.digests import digest_files
from torchtrack.io.files import prepare_outputs, size_of
from torchtrack.io.manifest import Manifest, manifest_path
from torchtrack.io.rig import Rig, RigCamera
from torchtrack.io.sources import Source
from torchtrack.pipeline import records
from torchtrack.pipeline.base_job import BaseJob
from torchtrack.pipeline.layout import Layout
from torchtrack.pipeline.opening import Unit, is_live
from torchtrack.pipeline.resuming import Bookmark, load_bookmark
from torchtrack.report.memory import Memory

logger = logging.getLogger(__name__)


class Agenda:
    """Making this checks the `folder`, takes from the `job` what is already done, and then sets up its runs."""

    def __init__(
        self, job: BaseJob, folder: Path, lay_out: Callable[[Unit], Layout], blur: bool, resume: bool, overwrite: bool
    ) -> None:
        if resume and overwrite:
            raise InputError("--resume goes on with earlier results, and --overwrite replaces them; give one of them")
        self._job, self._folder, self._lay_out, self._resume, self._overwrite = job, folder, lay_out, resume, overwrite
        self.starts: dict[str, Bookmark] = {}
        self.skipped: list[Unit] = []
        self._prepare()
        shared = [digest_files([path], whole=True) for path in job.files]
        self._identities = {unit.name: records.identify(job, unit, shared, blur) for unit in job.units}
        if not overwrite:
            job.units = list(filter(None, map(self._admit, job.units)))

        # Only now, as it takes long, do some find a floor; and with it comes another file.
        self.units = {unit.name: unit for run in job.runs for unit in run.units}
        self._prepare()
        self.claims = records.claims(folder)
        self.starts |= {unit.name: self._fresh_start(unit) for unit in job.units if unit.name not in self.starts}

    def _prepare(self) -> None:
        paths = [self._folder / file for unit in self._job.units for file in self._lay_out(unit).files]
        if shared := [path for path, count in Counter(paths).items() if count > 1]:
            raise InputError(f"{shared[0]}: a source and a rig's camera would both write this; rename the camera")
        prepare_outputs(paths, [*self._job.files, *(file for source in self._job.sources for file in source.files)])

    def _admit(self, unit: Unit) -> Unit | None:
        """Return the unit to work on, or None if an earlier run has done it."""
        folder, layout = self._folder, self._lay_out(unit)
        earlier = records.same_run(folder, layout, *self._identities[unit.name])
        if earlier is None:
            return unit
        if not is_live(unit) and records.is_complete(folder, earlier, layout):
            logger.info("%s: was done by an earlier run, and is skipped; --overwrite does it again", unit.name)
            self.skipped.append(self._on_earlier_floor(unit, earlier))
            return None
        if self._resume and (bookmark := load_bookmark(folder, earlier)):
            self._go_on(unit.name, bookmark, earlier, layout)
            return self._on_earlier_floor(unit, earlier)
        cause = "it has no saved state" if self._resume else "--resume goes on with it"
        if is_live(unit):
            raise InputError(f"{folder / layout.rows[0]}: holds a run of this camera; {cause}; or {records.ADVICE}")
        if not earlier.finished:
            logger.info("%s: an unfinished run is started again; %s", unit.name, cause)
        return unit

    def _go_on(self, name: str, bookmark: Bookmark, earlier: Manifest, layout: Layout) -> None:
        manifest, progress = bookmark.manifest, self._job.progress
        logger.info("%s: goes on after frame %d", name, manifest.frames)
        videos = {file: size_of(self._folder / file) for file in earlier.sizes if file not in earlier.tables}
        manifest.sizes |= {file: size for file, size in videos.items() if size}
        # A video cannot be added to.
        manifest.video = (
            layout.video and f"{PurePosixPath(layout.video).with_suffix('')}-from-{manifest.frames + 1}.mp4"
        )
        self.starts[name], progress.starts[name], progress.states[name] = bookmark, bookmark.position, bookmark.state

    def _fresh_start(self, unit: Unit) -> Bookmark:
        layout = self._lay_out(unit)
        if not self._overwrite:
            own = manifest_path(self._folder, layout.name)
            records.check_free(self._folder, [file for file in layout.files if self.claims.get(file) != own])
        manifest = records.describe(self._job.command, unit, layout, *self._identities[unit.name])
        return Bookmark(manifest, [[1, 0.0] for _ in manifest.cameras], {})

    def _on_earlier_floor(self, unit: Unit, earlier: Manifest) -> Unit:
        if not (isinstance(unit, Source) and earlier.ground):
            return unit
        camera = Memory(self._folder, unit.name).camera(unit.name)
        if camera is None:
            raise InputError(f"{self._folder / earlier.ground}: its calibration is lost; --overwrite starts again")
        width, height = camera.size.int().tolist()
        return Rig(unit.name, (RigCamera(replace(unit, size=(width, height)), camera),))

"""Write a job's results as they come."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

from torchtrack.errors import InputError
from torchtrack.io.files import prepare_outputs, replace_atomically
from torchtrack.io.ground import GROUND_FILE, GROUND_HEADER, format_ground
from torchtrack.io.mot import format_rows
from torchtrack.io.rig import Rig
from torchtrack.io.sources import Source
from torchtrack.io.video import VideoWriter
from torchtrack.pipeline.frames import Step
from torchtrack.pipeline.job import Job
from torchtrack.pipeline.opening import sources_of
from torchtrack.pipeline.pictures import Painter


class _Files(NamedTuple):
    """Where one stream's or rig's results go."""

    unit: Source | Rig
    tables: dict[str, Path]  # by camera
    ground: Path | None
    video: Path | None

    @property
    def paths(self) -> list[Path]:
        return [path for path in (*self.tables.values(), self.ground, self.video) if path]


class Outputs:
    """The files of a `job` in the `folder`. Making this checks that they can be written."""

    def __init__(self, job: Job, folder: Path, video: bool) -> None:
        self._files = []
        for unit in job.units:
            home = folder / unit.name if isinstance(unit, Rig) and len(job.rigs) > 1 else folder
            tables = {source.name: home / f"{source.name}.txt" for source in sources_of(unit)}
            ground = home / GROUND_FILE if isinstance(unit, Rig) else None
            self._files.append(_Files(unit, tables, ground, home / f"{unit.name}.mp4" if video else None))
        self.paths = [path for files in self._files for path in files.paths]
        if shared := [path for path in self.paths if self.paths.count(path) > 1]:
            raise InputError(f"{shared[0]}: a source and a rig's camera would both write this; rename the camera")
        prepare_outputs(self.paths, [file for source in job.sources for file in source.files])

    def write(self, steps: Iterable[Step], on_frame: Callable[[], object], atomic: bool = False) -> None:
        """Append each step to the files, so that an interruption keeps what is done.

        With `atomic` the files stay as they are until the last step, and an interruption keeps the earlier ones.
        """
        with ExitStack() as stack:
            writers = {files.unit.name: _Writer(files, stack, atomic) for files in self._files}
            for step in steps:
                writers[step.name].write(step)
                for _ in step.frames:
                    on_frame()


class _Writer:
    """The open files of one stream or rig, which close with the `stack`."""

    def __init__(self, files: _Files, stack: ExitStack, atomic: bool) -> None:
        def target(path: Path) -> Path:
            return stack.enter_context(replace_atomically(path)) if atomic else path

        # Line buffering hands each frame's rows to the system in one write.
        self._tables = {name: stack.enter_context(target(path).open("w", 1)) for name, path in files.tables.items()}
        self._ground = stack.enter_context(target(files.ground).open("w", 1)) if files.ground else None
        if self._ground:
            self._ground.write(GROUND_HEADER)
        self._video = (
            stack.enter_context(closing(VideoWriter(target(files.video), files.unit.fps))) if files.video else None
        )
        self._painter = Painter(files.unit) if files.video else None

    def write(self, step: Step) -> None:
        for frame in step.frames:
            order = frame.ids.argsort()
            rows = format_rows(frame.number, frame.ids[order], frame.boxes[order], frame.scores[order])
            self._tables[frame.name].write("".join(rows))
        if self._ground and step.floor is not None:
            people = (step.floor.ids, step.floor.positions, step.floor.velocities, step.floor.scores)
            self._ground.write(
                "".join(format_ground(step.number, step.time, list(zip(*(one.tolist() for one in people)))))
            )
        if self._video and self._painter:
            self._video.write(self._painter.draw(step), step.time)

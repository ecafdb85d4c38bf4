"""Where the results of each source and rig go."""

from pathlib import Path
from typing import NamedTuple

from torchtrack.io.ground import GROUND_FILE
from torchtrack.io.rig import Rig
from torchtrack.pipeline.base_job import BaseJob
from torchtrack.pipeline.job import Job
from torchtrack.pipeline.opening import Unit, sources_of


class Layout(NamedTuple):
    """One source's or rig's files, as paths from the folder of results."""

    name: str  # of its record
    rows: list[str]  # by camera
    ground: str | None
    video: str | None

    @property
    def files(self) -> list[str]:
        return [file for file in (*self.rows, self.ground, self.video) if file]


def lay_out(job: BaseJob, unit: Unit, video: bool) -> Layout:
    """Only the list of sources decides about sub-folders, so all processes of a job agree."""
    tracking = isinstance(job, Job)
    needs_floor, wants_floor = (job.needs_floor, job.plan.wants_floor) if isinstance(job, Job) else (False, False)
    calibrated = [one.name for one in job.listed if one.is_rig or needs_floor]
    home = f"{unit.name}/" if unit.name in calibrated and len(calibrated) > 1 else ""
    # A floor that a method may or may not find moves no other file.
    floor_home = f"{unit.name}/" if wants_floor and len(job.listed) > 1 else home
    ground = floor_home + GROUND_FILE if tracking and (isinstance(unit, Rig) or needs_floor) else None
    rows = [f"{home}{source.name}.txt" for source in sources_of(unit)]
    return Layout(
        unit.name if tracking else f"{unit.name}.detect", rows, ground, f"{home}{unit.name}.mp4" if video else None
    )


def one_file(path: Path) -> Layout:
    return Layout(f"{path.name}.detect", [path.name], None, None)

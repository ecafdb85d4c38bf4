"""Open a job's sources and rigs, and give each a name of its own."""

import logging
from dataclasses import replace
from os import PathLike
from pathlib import Path

from torchtrack.errors import InputError
from torchtrack.io.rig import RIG_SUFFIXES, Rig, read_rig, rig_of_one
from torchtrack.io.sources import Source, open_source

logger = logging.getLogger(__name__)

AnyPath = str | PathLike[str]
Unit = Source | Rig  # what has ids of its own


def sources_of(unit: Unit) -> list[Source]:
    return unit.sources if isinstance(unit, Rig) else [unit]


def open_units(
    paths: list[Path],
    detections: AnyPath | None,
    calibration: AnyPath | None,
    units: str | None,
    fps: float | None,
    given: bool,
) -> list[Unit]:
    if not paths:
        raise InputError("no source was given")
    if detections is not None and len(paths) > 1:
        raise InputError(f"{detections}: one file of detections cannot serve {len(paths)} sources")
    opened: list[Unit] = []
    for path in paths:
        if path.suffix.lower() not in RIG_SUFFIXES:
            source = open_source(
                path, fps=fps, detections=None if detections is None else Path(detections), given=given
            )
            opened.append(source if calibration is None else rig_of_one(source, Path(calibration), units))
        elif detections is not None or calibration is not None:
            raise InputError(f"{path}: a rig names each camera's detections and calibration itself, not by a flag")
        else:
            opened.append(read_rig(path, fps=fps, units=units, given=given))
    return _with_distinct_names(opened)


def _with_distinct_names(units: list[Unit]) -> list[Unit]:
    """Number the later ones of sources with the same name, whose outputs would otherwise be the same file."""
    taken: set[str] = set()
    renamed: list[Unit] = []
    for unit in units:
        name, number = unit.name, 1
        while name.casefold() in taken:
            number += 1
            name = f"{unit.name}-{number}"
        if number > 1:
            logger.info("several sources are named %s, so the outputs of the next are named %s", unit.name, name)
        taken.add(name.casefold())
        renamed.append(replace(unit, name=name))
    return renamed

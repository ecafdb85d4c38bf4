"""Give each of a job's sources and rigs a name of its own, and open them."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from torchtrack.errors import InputError
from torchtrack.io.addresses import Address, is_address
from torchtrack.io.live import Switchboard
from torchtrack.io.rig import RIG_SUFFIXES, Rig, read_rig, rig_name, rig_of_one
from torchtrack.io.sources import Source, open_address, open_source, source_name

logger = logging.getLogger(__name__)

AnyPath = str | PathLike[str]
Unit = Source | Rig  # what has ids of its own


class Listed(NamedTuple):
    """A source or a rig that is not open yet. Every process of a job gives it the same name."""

    name: str
    place: Path | Address

    @property
    def is_rig(self) -> bool:
        return isinstance(self.place, Path) and self.place.suffix.lower() in RIG_SUFFIXES


def sources_of(unit: Unit) -> list[Source]:
    return unit.sources if isinstance(unit, Rig) else [unit]


def is_live(unit: Unit) -> bool:
    return any(source.live for source in sources_of(unit))


def is_remote(unit: Unit) -> bool:
    """Tell whether a unit may stall, and so must never be waited for."""
    return any(source.address for source in sources_of(unit))


def list_sources(sources: Sequence[AnyPath | int]) -> list[Listed]:
    """Name the sources. The later ones with the same name are numbered, or their outputs would be the same file."""
    if not sources:
        raise InputError("no source was given")
    taken: set[str] = set()
    listed = []
    for source in sources:
        place = Address.parse(source) if is_address(source) else Path(str(source))
        name = own = _own_name(place)
        number = 1
        while name.casefold() in taken:
            number += 1
            name = f"{own}-{number}"
        if number > 1:
            logger.info("several sources are named %s, so the outputs of %s are named %s", own, place, name)
        taken.add(name.casefold())
        listed.append(Listed(name, place))
    return listed


def open_units(
    listed: Sequence[Listed],
    switchboard: Switchboard,
    detections: AnyPath | None,
    calibration: AnyPath | None,
    poses: AnyPath | None,
    units: str | None,
    fps: float | None,
    given: bool,
) -> list[Unit]:
    boxes, moves = (None if path is None else Path(path) for path in (detections, poses))
    if moves and calibration is None:
        raise InputError("--poses needs a --calibration file, for the camera's focal length and centre")
    for _, place in listed:
        if isinstance(place, Address):
            switchboard.dial(place)
    opened: list[Unit] = []
    for one in listed:
        name, place = one
        if isinstance(place, Path) and one.is_rig:
            if detections is not None or calibration is not None:
                raise InputError(f"{place}: a rig names each camera's detections and calibration itself, not by a flag")
            opened.append(
                replace(read_rig(place, fps=fps, units=units, given=given, switchboard=switchboard), name=name)
            )
            continue
        if isinstance(place, Address):
            source = open_address(place, switchboard, fps=fps, detections=boxes, given=given)
        else:
            source = open_source(place, fps=fps, detections=boxes, given=given)
        source = replace(source, name=name)
        opened.append(source if calibration is None else rig_of_one(source, Path(calibration), units, moves))
    return opened


def check_reached(units: Sequence[Unit], whole_job: bool) -> None:
    """Warn of the cameras that are away. If all in a `whole_job` are, a mistake is more likely."""
    sources = [source for unit in units for source in sources_of(unit)]
    away = [(source.label, source.live.fault) for source in sources if source.live and not source.live.reached]
    if away and whole_job and len(away) == len(sources):
        raise InputError(f"{away[0][0]}: cannot be read: {away[0][1]}")
    for label, fault in away:
        logger.warning("%s: cannot be read yet, and will be tried again: %s", label, fault)


def _own_name(place: Path | Address) -> str:
    if isinstance(place, Address):
        return place.name
    return rig_name(place) if place.suffix.lower() in RIG_SUFFIXES and not place.is_dir() else source_name(place)

"""Rig files: several calibrated cameras that see one floor."""

import logging
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Any

import torch
from torch import Tensor

from torchtrack.errors import InputError
from torchtrack.geometry.camera import Camera
from torchtrack.io.addresses import Address, is_address
from torchtrack.io.calibration import METRES, Calibration, in_metres, read_calibration
from torchtrack.io.limits import LARGEST_NUMBER, MOST_CAMERAS, check_image_size, check_rate
from torchtrack.io.live import Switchboard
from torchtrack.io.poses import read_poses
from torchtrack.io.sources import DEFAULT_FPS, Source, carries_times, open_address, open_source
from torchtrack.io.text import named_file, read_yaml, to_number

logger = logging.getLogger(__name__)

RIG_SUFFIXES = (".yaml", ".yml")
_RIG_KEYS = ("units", "area", "fps", "cameras")
_CAMERA_KEYS = ("name", "source", "detections", "calibration", "size", "offset", "fps")


@dataclass(frozen=True)
class RigCamera:
    source: Source
    camera: Camera  # in metres, at the size of the source's images
    offset: float = 0.0  # seconds to add to the source's times
    follows: int | None = None  # for a source without times: the camera whose frame of the same number gives them
    poses: Mapping[int, Tensor] | None = None  # of a moving camera, by frame


@dataclass(frozen=True)
class Rig:
    name: str
    cameras: tuple[RigCamera, ...]
    area: tuple[float, ...] | None = None  # x0, y0, x1, y1 in metres

    @property
    def sources(self) -> list[Source]:
        return [one.source for one in self.cameras]

    @property
    def fps(self) -> float:
        return max(source.fps for source in self.sources)


def rig_of_one(source: Source, calibration: Path, units: str | None, poses: Path | None = None) -> Rig:
    """Put a source on a floor. The `poses` of a moving camera are in the calibration's world, and replace its own."""
    source = replace(source, files=(*source.files, calibration, *([poses] if poses else [])))
    frames, given = read_poses(poses) if poses else (None, None)
    (camera,) = in_metres(
        [read_calibration([calibration], source.size, pose=None if given is None else given[0])], units
    )
    by_frame = None
    if frames is not None and given is not None:
        # All poses change as the first has: to metres, and to a z that points up.
        moved = torch.from_numpy(given)
        moved *= (camera.pose * moved[0]).sum(0) / moved[0].square().sum(0)
        by_frame = dict(zip(frames.tolist(), moved))
    return Rig(source.name, (RigCamera(_sized(source, camera), camera, poses=by_frame),))


def read_rig(
    path: Path,
    *,
    fps: float | None = None,
    units: str | None = None,
    given: bool = False,
    switchboard: Switchboard | None = None,
) -> Rig:
    """Read and check a rig file and everything that it names. `fps` and `units` override the file's own.

    With `given`, a camera that has both a source and detections uses the detections. Live cameras need a `switchboard`.
    """
    content = read_yaml(path)
    with _blame(str(path)):
        _check_keys(content, _RIG_KEYS)
        entries = content.get("cameras")
        if not isinstance(entries, list) or not entries:
            raise InputError("cameras: expected a list with an entry for each camera")
        if len(entries) > MOST_CAMERAS:
            raise InputError(f"cameras: {len(entries):,} are more than the limit of {MOST_CAMERAS:,}")
        units = units or (str(content["units"]).strip().lower() if content.get("units") else None)
        if units not in (None, *METRES):
            raise InputError(f"units: expected m, cm or mm, not {units!r}")
        area = _numbers(content, "area", 4, "[x0, y0, x1, y1] in metres")
        if area and not (area[0] < area[2] and area[1] < area[3]):
            raise InputError("area: x0 must be less than x1, and y0 less than y1")
        fps = _rate(content) if fps is None else fps
        names = [_name(index, entry) for index, entry in enumerate(entries)]
        for index, name in enumerate(names):
            if name.casefold() in (earlier.casefold() for earlier in names[:index]):
                raise InputError(f"camera {name}: name: another camera has it too")
        for address in filter(None, map(_address, entries)):
            if switchboard:
                switchboard.dial(address)

    sources, calibrations, offsets, untimed = [], [], [], []
    for name, entry in zip(names, entries):
        with _blame(f"{path}: camera {name}"):
            source = _open_camera(path.parent, entry, fps or DEFAULT_FPS, given, switchboard)
            calibration = _calibration(path.parent, entry, source)
            sources.append(replace(source, name=name, files=(*source.files, path)))
            calibrations.append(calibration._replace(where=f"{path}: camera {name}"))
            offsets.append((_numbers(entry, "offset", 1, "seconds") or [0.0])[0])
            untimed.append(entry.get("fps") is None and not source.address and not carries_times(source.path))
    if len({source.live is None for source in sources}) > 1:
        raise InputError(f"{path}: has both live cameras and files, which share no clock")
    if not any(source.read_images or source.length for source in sources):
        raise InputError(f"{path}: detections: every camera's file is empty")
    leader = untimed.index(False) if False in untimed else None
    if leader is None and fps is None:
        logger.info("%s: no camera carries times, so %g frames/s is assumed; fps sets another rate", path, DEFAULT_FPS)
    cameras = []
    for source, camera, offset, lacks_times in zip(sources, in_metres(calibrations, units), offsets, untimed):
        follows = leader if lacks_times else None
        source = source if follows is None else replace(source, fps=sources[follows].fps)
        cameras.append(RigCamera(_sized(source, camera), camera, offset, follows))
    return Rig(rig_name(path), tuple(cameras), tuple(area) if area else None)


def rig_name(path: Path) -> str:
    """Rig files tend to be called rig.yaml, and then the folder tells them apart."""
    return path.resolve().parent.name if path.stem == "rig" else path.stem


@contextmanager
def _blame(place: str) -> Iterator[None]:
    """Say in which `place` an error was found."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def _sized(source: Source, camera: Camera) -> Source:
    """Give a source its camera's size, and warn if its boxes look made for another."""
    width, height = camera.size.round().int().tolist()
    if source.size is None and source.detections is not None and len(boxes := source.detections.boxes) > 100:
        middles = (boxes[:, :2] + boxes[:, 2:]) / 2 / [width, height]
        if (middles.max(0) < 0.52).all() or (middles > 1).any(1).mean() > 0.3:
            message = "%s: the boxes do not look like those of %dx%d images; in a rig file, size gives their own"
            logger.warning(message, source.path, width, height)
    if source.live:
        source.live.size = width, height  # also if it is away now
    return replace(source, size=(width, height))


def _check_keys(entry: dict[str, Any], known: tuple[str, ...]) -> None:
    if unknown := [key for key in entry if key not in known]:
        raise InputError(f"{unknown[0]}: no such key; there are {', '.join(known)}")


def _numbers(entry: dict[str, Any], key: str, count: int, meaning: str) -> list[float] | None:
    value = entry.get(key)
    if value is None:
        return None
    parts = [to_number(str(part)) for part in (value if isinstance(value, list) else [value])]
    numbers = [part for part in parts if part is not None and abs(part) <= LARGEST_NUMBER]
    if not len(numbers) == len(parts) == count:
        raise InputError(f"{key}: expected {meaning}, not {value!r:.80}")
    return numbers


def _rate(entry: dict[str, Any]) -> float | None:
    rate = _numbers(entry, "fps", 1, "a positive number")
    if rate and rate[0] <= 0:
        raise InputError(f"fps: expected a positive number, not {rate[0]:g}")
    if rate:
        check_rate("fps", rate[0])
    return rate[0] if rate else None


def _name(index: int, entry: Any) -> str:
    if not isinstance(entry, dict):
        raise InputError(f"camera {index + 1}: expected keys such as name, source and calibration, not {entry!r:.80}")
    file = entry.get("source") or entry.get("detections") or index + 1
    if isinstance(entry.get("name"), bool):
        raise InputError(f"camera {index + 1}: name: YAML reads it as true or false; put it in quotes")
    own_name = address.name if (address := _address(entry)) else PureWindowsPath(str(file)).stem
    name = own_name if entry.get("name") is None else str(entry["name"])
    if not re.fullmatch(r"(?!\.)[^/\\\0-\x1f]+", name) or len(name.encode(errors="replace")) > 200:
        raise InputError(f"camera {index + 1}: name: {name!r} cannot be the name of a file")
    return name


def _address(entry: dict[str, Any]) -> Address | None:
    """A webcam is a number without quotes."""
    source = entry.get("source")
    is_camera = type(source) is int or (isinstance(source, str) and not source.isdecimal())
    return Address.parse(source) if is_camera and is_address(source) else None


def _file(folder: Path, key: str, value: Any) -> Path:
    if not isinstance(value, str) or not value or "\0" in value:
        raise InputError(f"{key}: expected a path, not {value!r}")
    path = named_file(folder, value)
    if not os.path.exists(path):  # noqa: PTH110 - Path's raises for a name that is too long
        raise InputError(f"{key}: {path}: no such file or folder")
    return path


def _open_camera(
    folder: Path, entry: dict[str, Any], fps: float, given: bool, switchboard: Switchboard | None
) -> Source:
    _check_keys(entry, _CAMERA_KEYS)
    if address := _address(entry):
        boxes = _file(folder, "detections", entry["detections"]) if given and "detections" in entry else None
        return open_address(address, switchboard, fps=_rate(entry) or fps, detections=boxes, given=given)
    files = {key: _file(folder, key, entry[key]) for key in ("source", "detections") if key in entry}
    if not files:
        raise InputError("source: missing; give a source, detections or both")
    key, rate = next(iter(files)), _rate(entry) or fps
    with _blame(key):
        detections = files.get("detections") if given or key == "detections" else None
        own_times = carries_times(files[key])
        return open_source(
            files[key], fps=None if own_times else rate, detections=detections, given=given, may_be_empty=True
        )


def _calibration(folder: Path, entry: dict[str, Any], source: Source) -> Calibration:
    named = entry.get("calibration")
    if not named:
        raise InputError("calibration: missing")
    paths = [_file(folder, "calibration", value) for value in (named if isinstance(named, list) else [named])]
    numbers = _numbers(entry, "size", 2, "[width, height] in pixels")
    if numbers and min(numbers) < 1:
        raise InputError(f"size: expected [width, height] in pixels, not {entry['size']!r}")
    if numbers:
        check_image_size("size", *numbers)
    size = (round(numbers[0]), round(numbers[1])) if numbers else None
    with _blame("calibration"):
        # Beside a source that knows its own size, the key can only mean the calibration's.
        return read_calibration(paths, source.size or size, made_for=size if source.size else None)

"""Lines and zones, as a config gives them."""

import math
import reprlib
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from torchtrack.errors import InputError
from torchtrack.geometry.camera import Camera, back_project
from torchtrack.report.shapes import area, is_tangled, longest_segment, normals

METRES, PIXELS = "m", "px"
MARGIN = 0.25  # metres
_KEYS = {
    "lines": ("points", "source", "units", "margin", "directions"),
    "zones": ("points", "source", "units", "margin"),
}
_MOST_PLACES, _MOST_POINTS, _LONGEST_NAME = 1000, 200, 200


class Place(NamedTuple):
    """A line or a zone."""

    kind: str  # "lines" or "zones"
    name: str
    points: NDArray[np.float64]  # (P, 2)
    source: str | None = None  # the source, rig or camera that it belongs to; None for all
    units: str | None = None  # None for metres where there is a floor, else pixels
    margin: float = MARGIN
    directions: tuple[str, str] | None = None  # to the right of the way from the first point to the last, and back

    def __str__(self) -> str:
        return f"{self.kind}: {self.name}"

    def named_directions(self, y_up: bool) -> tuple[str, str]:
        """Return a line's own `directions`, or else name them by how they look in a picture."""
        x, y = normals(self.points, y_up)[longest_segment(self.points)]
        if abs(x) >= abs(y):
            return self.directions or (("right", "left") if x > 0 else ("left", "right"))
        return self.directions or (("up", "down") if (y > 0) == y_up else ("down", "up"))


def parse_places(kind: str, entries: Any) -> list[Place]:
    """Check the "lines" or "zones" of a config: a mapping from names to points, or to `points` and options."""
    if entries is None:
        return []
    if not isinstance(entries, Mapping):
        raise InputError(f"{kind}: expected entries of the form 'name: [[x, y], [x, y], ...]'")
    if len(entries) > _MOST_PLACES:
        raise InputError(f"{kind}: there are {len(entries):,}, and the most is {_MOST_PLACES:,}")
    places: dict[str, Place] = {}
    for key, entry in entries.items():
        name = _name(kind, key)
        try:
            if name in places:
                raise InputError("another has this name too")
            places[name] = _place(kind, name, entry if isinstance(entry, Mapping) else {"points": entry})
        except InputError as error:
            raise InputError(f"{kind}: {name}: {error}") from error
    return list(places.values())


def format_place(place: Place) -> Any:
    """Return the shortest entry of a config that gives this `place`."""
    options = {
        key: value for key, default in Place._field_defaults.items() if (value := getattr(place, key)) != default
    }
    return {"points": place.points.tolist(), **options} if options else place.points.tolist()


class Stage(NamedTuple):
    """What lines and zones are drawn on: a source's image, or a rig's floor."""

    name: str
    units: str
    cameras: Mapping[str, Camera | None]

    def takes(self, place: Place) -> bool:
        if place.source is None:
            return self.units == METRES or place.units != METRES
        return place.source in (self.name, *self.cameras)

    def own(self, places: Sequence[Place]) -> list[Place]:
        """Return those of the `places` that belong here, in this stage's units."""
        return [self._converted(place) for place in places if self.takes(place)]

    def _converted(self, place: Place) -> Place:
        if place.units in (None, self.units):
            return place
        if place.units == METRES:
            raise InputError(f"{place}: is in metres, but {self.name} has no floor; give pixels, or a --calibration")
        if place.source not in self.cameras and len(self.cameras) > 1:
            raise InputError(f"{place}: is in pixels, so its source must be one camera of {', '.join(self.cameras)}")
        camera = self.cameras.get(place.source or "") or next(iter(self.cameras.values()), None)
        if camera is None:
            raise InputError(f"{place}: is in pixels, but the calibration of {self.name} is not known; give metres")
        pixels = torch.from_numpy(place.points).to(camera.pose)
        floor = back_project(camera, pixels, pixels.new_zeros(len(pixels), 2, 2))
        if not floor.valid.all():
            raise InputError(f"{place}: reaches above the horizon of {self.name}; draw it on the floor")
        directions = place.named_directions(y_up=False) if place.kind == "lines" else None  # as the camera sees them
        return place._replace(points=floor.mean.double().numpy(), units=METRES, directions=directions)


def check_places(places: Sequence[Place], stages: Sequence[Stage]) -> None:
    """Refuse a line or zone that fits none of the `stages`."""
    for place in places:
        if any([stage.own([place]) for stage in stages]):  # noqa: C419 - each must have its say
            continue
        if place.source is None:
            raise InputError(f"{place}: is in metres, but no source has a floor; give pixels, or a --calibration")
        names = dict.fromkeys(name for stage in stages for name in (stage.name, *stage.cameras))
        raise InputError(f"{place}: there is no source {place.source!r}; there are {', '.join(names)}")


def _place(kind: str, name: str, entry: Mapping[str, Any]) -> Place:
    if unknown := [key for key in entry if key not in _KEYS[kind]]:
        raise InputError(f"{unknown[0]}: no such key; there are {', '.join(_KEYS[kind])}")
    source, units, margin, directions = (entry.get(key) for key in ("source", "units", "margin", "directions"))
    if units not in (None, METRES, PIXELS):
        raise InputError(f"units: expected {METRES} or {PIXELS}, not {reprlib.repr(units)}")
    if margin is not None and not 0 <= _number(margin) <= 10:
        raise InputError(f"margin: expected metres, from 0 to 10, not {reprlib.repr(margin)}")
    if directions is not None:
        directions = tuple(_name("directions", one) for one in directions) if _is_list(directions) else ()
        if len(directions) != 2 or directions[0] == directions[1]:
            raise InputError("directions: expected two different names, such as [in, out]")
    source = None if source is None else _name("source", source)
    margin = MARGIN if margin is None else _number(margin)
    return Place(kind, name, _points(kind, entry.get("points")), source, units, margin, directions)


def _points(kind: str, value: Any) -> NDArray[np.float64]:
    least = 2 if kind == "lines" else 3
    expected = f"expected {least} to {_MOST_POINTS} different points, as [[x, y], [x, y], ...]"
    if not _is_list(value) or not least <= len(value) <= _MOST_POINTS:
        raise InputError(f"{expected}, not {reprlib.repr(value)}")
    for point in value:
        if not _is_list(point) or len(point) != 2 or not all(abs(_number(part)) < 1e9 for part in point):
            raise InputError(f"{expected}, but one is {reprlib.repr(point)}")
    points = np.array([[_number(part) for part in point] for point in value])
    moves = np.abs(points - np.roll(points, 1, 0)).max(1) > 1e-6
    moves[0] |= kind == "lines"  # a line may end where it began
    if moves.sum() < least:
        raise InputError(expected)
    if kind == "zones" and is_tangled(points[moves]):
        raise InputError("its sides cross; list its corners in their order around it")
    if kind == "zones" and area(points[moves]) < 1e-9:
        raise InputError("encloses nothing: its corners lie on one line")
    return points[moves]


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _number(value: Any) -> float:
    """Return NaN for what is no number."""
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _name(where: str, value: Any) -> str:
    if value is None or isinstance(value, bool | float):
        raise InputError(f"{where}: YAML has read a name as {value}; put it in quotes")
    name = "" if _is_list(value) or isinstance(value, Mapping) else " ".join(str(value).split())
    if not 0 < len(name) <= _LONGEST_NAME or any(unicodedata.category(one) in ("Cc", "Cs") for one in name):
        raise InputError(f"{where}: {reprlib.repr(value)} is not a name: text of 1 to {_LONGEST_NAME} characters")
    return name

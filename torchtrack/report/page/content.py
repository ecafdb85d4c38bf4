"""A scene's answers, in the form that the page's scripts read."""

import base64
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from torchtrack.geometry.camera import camera_centres
from torchtrack.report.answers import Answers, median
from torchtrack.report.heat import round_up
from torchtrack.report.page.pictures import backdrop_picture, heat_picture
from torchtrack.report.places import format_place
from torchtrack.report.replay import Replay
from torchtrack.report.shapes import Floats
from torchtrack.report.timeline import ROUND_SECONDS, Occupancy, local_seconds

_MOST_BARS = 24
_ASPECT = 3 / 2  # of a floor's view


def describe(answers: Answers, blur: bool, side: int) -> dict[str, Any]:
    """`side` limits the pixels of the scene's picture."""
    scene, timeline, view = answers.scene, answers.timeline, _view(answers)
    cameras = {name: camera for name, camera in scene.stage.cameras.items() if camera is not None}
    return {
        "name": scene.stage.name,
        "units": scene.stage.units,
        "finished": scene.finished,
        "started": None if scene.started is None else local_seconds(scene.started),
        "warnings": answers.warnings,
        "edges": _numbers(timeline.edges),
        "interval": timeline.interval,
        "watched": _numbers(timeline.watched),
        "tracks": len(answers.ids),
        "people": _occupancy(answers.people),
        "speeds": _histogram(answers.speeds),
        "lines": [
            {
                "name": counter.line.name,
                "points": _numbers(counter.line.points),
                "middle": _numbers(counter.middle),
                "normal": _numbers(counter.normal),
                "directions": counter.directions,
                "counts": answers.counts[index].tolist(),
                "times": answers.crossings and [_packed(np.sort(times)) for times in answers.crossings[index]],
                "entry": format_place(answers.given["lines", counter.line.name]),
            }
            for index, counter in enumerate(answers.lines)
        ],
        "zones": [
            {
                "name": timer.zone.name,
                "points": _numbers(timer.zone.points),
                "people": _occupancy(occupancy),
                "dwells": _histogram(dwells, (0.25, 0.5, *ROUND_SECONDS)),
                "entry": format_place(answers.given["zones", timer.zone.name]),
            }
            for timer, occupancy, dwells in zip(answers.zones, answers.occupancies, answers.dwells)
        ],
        "view": _numbers(view),
        "cameras": [{"name": name, "point": camera_centres(one)[:2].tolist()} for name, one in cameras.items()],
        "backdrop": backdrop_picture(scene, view, blur, side),
        "heat": heat_picture(answers.heat, scene.on_floor),
        "replay": _replay(answers.replay),
    }


def _view(answers: Answers) -> Floats:
    """Return what the map shows: the image, or the floor with the lines and zones that are near."""
    low, high = extent = answers.extent
    if not answers.scene.on_floor and answers.scene.extent is not None:
        return extent
    points = np.vstack(
        [extent, *(one.line.points for one in answers.lines), *(one.zone.points for one in answers.zones)]
    )
    near = points[(abs(points - extent.mean(0)) < (high - low).max()).all(1)]
    low, high = near.min(0), near.max(0)
    if not answers.scene.on_floor:
        return np.array([low, high])
    half = 0.52 * max(high[0] - low[0], _ASPECT * (high[1] - low[1])) * np.array([1, 1 / _ASPECT])
    return (low + high) / 2 + np.array([-half, half])


def _numbers(values: Floats) -> Any:
    return np.where(np.isfinite(values), values.round(3), None).tolist()  # type: ignore[call-overload]


def _occupancy(people: Occupancy) -> dict[str, Any]:
    return {
        "mean": people.mean,
        "means": _numbers(people.means),
        "most": people.most.tolist(),
        "busiest": people.busiest,
    }


def _histogram(values: Floats, widths: Sequence[float] = ()) -> dict[str, Any]:
    """Bars from 0, of one of the `widths` or else a round one. The last also holds the few values beyond it."""
    values = values[np.isfinite(values)]
    top = max(1.1 * float(np.quantile(values, 0.98)), 1e-3) if len(values) else 1.0
    width = next((one for one in widths if one * _MOST_BARS >= top), round_up(top / _MOST_BARS))
    bars = math.ceil(top / width)
    counts = np.bincount((values / width).clip(0, bars - 1).astype(int), minlength=bars)
    return {"width": width, "counts": counts.tolist(), "median": median(values), "most": float(values.max(initial=0))}


def _replay(replay: Replay) -> dict[str, Any]:
    rows = replay.rows()
    _, firsts = np.unique(rows.frames, return_index=True)
    origin = np.median(rows.points, axis=0) if len(rows.ids) else np.zeros(2)
    values = np.hstack([rows.points - origin, rows.sizes])
    scale = max(4 * float(np.quantile(abs(values), 0.99)) if len(rows.ids) else 0, 100.0) / 32_767
    most_id = rows.ids.max(initial=0)
    return {
        "step": replay.step,
        "excerpt": replay.excerpt,
        "period": replay.period,
        "columns": values.shape[1],
        "scale": scale,
        "origin": origin.tolist(),
        "times": _packed(rows.times[firsts]),
        "firsts": _packed(np.r_[firsts, len(rows.ids)], np.uint32),
        "ids": _packed(rows.ids, np.min_scalar_type(most_id) if most_id < 2**32 else np.float64),
        "values": _packed((values / scale).round().clip(-32_767, 32_767), np.int16),
    }


def _packed(values: np.ndarray, kind: DTypeLike = np.float64) -> dict[str, str]:
    data = values.astype(np.dtype(kind).newbyteorder("<")).tobytes()
    return {"kind": np.dtype(kind).name, "bytes": base64.b64encode(data).decode()}

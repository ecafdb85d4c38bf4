"""Work out one scene's answers in a pass over its rows."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np

from torchtrack.report.crossings import LineCounter
from torchtrack.report.heat import HeatMap
from torchtrack.report.paths import Paths, follow
from torchtrack.report.places import Place
from torchtrack.report.replay import Replay
from torchtrack.report.rows import Rows
from torchtrack.report.scenes import Scene
from torchtrack.report.shapes import Floats, is_inside
from torchtrack.report.speeds import Odometer
from torchtrack.report.survey import survey
from torchtrack.report.tables import Tables, clock_times
from torchtrack.report.timeline import Moments, Occupancy, Timeline
from torchtrack.report.visits import VisitTimer

logger = logging.getLogger(__name__)


class Answers:
    """The figures of a `scene` with its `places`. Single events go straight to the `tables`, and the sums at the end.

    Only a few numbers are kept of each path and visit, and about `replay_rows` rows.
    """

    def __init__(
        self, scene: Scene, places: Sequence[Place], tables: Tables, interval: float | None, replay_rows: int
    ) -> None:
        self.scene, self._tables, self._name = scene, tables, scene.stage.name
        self.given = {(place.kind, place.name): place for place in places}
        places = scene.stage.own(places)
        rows, spans, extent = survey(scene)
        self.extent = extent
        self.warnings = [self._warning(one) for one in places if rows and _is_off(one, extent)]
        self.timeline = Timeline(spans, interval, scene.started)
        self.people, self.heat = Occupancy(self.timeline), HeatMap(extent)
        self.replay = Replay(self.timeline, rows / max(scene.clock.frames, 1), scene.clock.fps, replay_rows)
        self.lines = [LineCounter(one, scene.on_floor) for one in places if one.kind == "lines"]
        self.counts = np.zeros((len(self.lines), 2, len(self.timeline)), dtype=np.int64)
        self.crossings: list[list[Floats]] | None = [[np.zeros(0)] * 2 for _ in self.lines]  # times, while they are few
        self._most_crossings = replay_rows // 10
        self.zones = [VisitTimer(one) for one in places if one.kind == "zones"]
        self.occupancies = [Occupancy(self.timeline) for _ in self.zones]
        self.dwells = [np.zeros(0) for _ in self.zones]
        self.speeds, self.ids, self._odometer = np.zeros(0), np.zeros(0, dtype=np.int64), Odometer()
        for paths in follow(self._blocks(), scene.clock.longest_gap):
            self._count(paths)
        self._write_sums()

    def _warning(self, place: Place) -> str:
        (x0, y0), (x1, y1), units = *self.extent, self.scene.stage.units
        where = f"x from {x0:.0f} to {x1:.0f} {units} and y from {y0:.0f} to {y1:.0f} {units}"
        logger.warning("%s: lies outside %s, which has %s; check its units", place, self._name, where)
        return f"“{place.name}” lies outside this scene, which has {where}. Check its units."

    def _blocks(self) -> Iterator[Rows]:
        for rows in self.scene.file.blocks(self.scene.clock):
            moments = Moments(rows, self.scene.clock)
            self.people.add(moments)
            for timer, occupancy in zip(self.zones, self.occupancies):
                occupancy.add(moments, is_inside(timer.zone.points, rows.points))
            self.heat.add(rows.points, moments.seconds[moments.of_row])
            self.replay.add(rows)
            yield rows

    def _count(self, paths: Paths) -> None:
        add, name, started = self._tables.add, self._name, self.scene.started
        for index, counter in enumerate(self.lines):
            ids, times, directions = counter(paths)
            np.add.at(self.counts[index], (directions, self.timeline.index(times)), 1)
            if self.crossings is None or self.counts.sum() > self._most_crossings:
                self.crossings = None
            else:
                self.crossings[index] = [np.r_[self.crossings[index][way], times[directions == way]] for way in (0, 1)]
            ways = [counter.directions[direction] for direction in directions]
            add("crossings", name, counter.line.name, ways, ids, times, clock_times(started, times))
        for index, timer in enumerate(self.zones):
            visits = timer(paths)
            self.dwells[index] = np.r_[self.dwells[index], visits.seconds]
            add("visits", name, timer.zone.name, *visits, clock_times(started, visits.entered))
        journeys = self._odometer(paths)
        self.ids = np.union1d(self.ids, journeys.ids)
        self.speeds = np.r_[self.speeds, journeys.walking_speed[np.isfinite(journeys.walking_speed)]]
        add("speeds", name, *journeys[:3], self.scene.stage.units, *journeys[3:], clock_times(started, journeys.first))

    def _write_sums(self) -> None:
        add, name, scene, edges = self._tables.add, self._name, self.scene, self.timeline.edges
        intervals, clock = (edges[:-1], edges[1:]), clock_times(scene.started, edges[:-1])
        people = (len(self.ids), self.people.mean, self.people.most.max(), median(self.speeds))
        add(
            "sources", name, scene.stage.units, self.timeline.watched.sum(), *people, scene.finished, clock and clock[0]
        )
        add("occupancy", name, None, *intervals, self.people.means, self._if_watched(self.people.most), clock)
        for counter, counts in zip(self.lines, self.counts):
            for direction, series in zip(counter.directions, counts):
                add("lines", name, counter.line.name, direction, series.sum())
                add("counts", name, counter.line.name, direction, *intervals, self._if_watched(series), clock)
        for timer, people_in, dwells in zip(self.zones, self.occupancies, self.dwells):
            stays = (dwells.mean(), median(dwells), dwells.max()) if len(dwells) else (None, None, None)
            add("zones", name, timer.zone.name, len(dwells), people_in.mean, people_in.most.max(), *stays)
            add(
                "occupancy", name, timer.zone.name, *intervals, people_in.means, self._if_watched(people_in.most), clock
            )
        x, y, seconds = self.heat.cells()
        add("heatmap", name, scene.stage.units, x, y, self.heat.cell, seconds)

    def _if_watched(self, counts: np.ndarray) -> list[int | None]:
        """An outage has no count, which is not a count of 0."""
        return [
            count if count or seconds > 1e-9 else None for count, seconds in zip(counts.tolist(), self.timeline.watched)
        ]


def median(values: Floats) -> float | None:
    return float(np.median(values)) if len(values) else None


def _is_off(place: Place, extent: Floats) -> bool:
    return bool((place.points.max(0) < extent[0]).any() or (place.points.min(0) > extent[1]).any())

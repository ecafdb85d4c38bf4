"""The figures, against walks whose answers are known."""

import tempfile
from pathlib import Path
from unittest.mock import patch

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.report.folders import FPS, GATE, SQUARE, column, counts, in_image, on_floor, tables, walk
from torchtrack.report.shapes import is_inside

NOBODY = {"right": 0, "left": 0}


def dither(start, end, y=0.0):
    return [(time, 0.15 * (-1) ** step, y) for step, time in enumerate(np.arange(start, end, 0.5))]


def test_crossings_have_their_direction_and_time(tmp_path):
    on_floor(tmp_path, walk((0, -3, 0), (4, 1, 0)), walk((1, 1.05, 1), (4, -1.95, 1), (8, 2.05, 1)))
    result = tables(tmp_path, lines={"gate": {"points": GATE["gate"], "directions": ["in", "out"]}}, interval=4)
    events = sorted((row["time"], row["id"], row["direction"]) for row in result["crossings"])
    assert events == [(2.05, 2, "out"), (3, 1, "in"), (5.95, 2, "in")]
    assert [(row["direction"], row["count"]) for row in result["lines"]] == [("in", 2), ("out", 1)]
    assert column(result["counts"], "count") == [1, 1, 0, 1, 0, 0]


@pytest.mark.parametrize(
    "stops",
    [
        pytest.param(dither(0, 20), id="dithering on the line"),
        pytest.param([(0, -2, 0), *dither(2, 20), (22, -2, 0)], id="dithering and turning back"),
        pytest.param([(0, -2, 2.05), (4, 2, 2.05)], id="passing just beyond its end"),
        pytest.param([(0, -2, 0), (2, -1, -3), (4, 1, -3), (6, 2, 0)], id="walking around its end"),
        pytest.param([(0, 0.1, -3), (3, -0.1, 0), (6, 0.1, 3)], id="walking along it"),
        pytest.param([(0, 0.1, -3), (6, -0.1, 3)], id="walking along it and over it"),
    ],
)
def test_no_count_for(stops, tmp_path):
    assert counts(on_floor(tmp_path / "floor", walk(*stops))) == NOBODY
    pixels = walk(*stops) * [1, 60, 60] + [0, 300, 250]
    assert counts(in_image(tmp_path / "image", pixels), {"gate": [[300, 130], [300, 370]]}) == NOBODY


def test_dithering_on_the_way_through_counts_once(tmp_path):
    on_floor(tmp_path, walk((0, -2, 0), *dither(2, 7.5), (9, 2, 0)))
    assert counts(tmp_path) == {"right": 1, "left": 0}
    assert counts(tmp_path, {"gate": {"points": GATE["gate"], "margin": 0}}) == {"right": 6, "left": 5}


def test_walking_in_circles_around_its_end_counts_each_time(tmp_path):
    rounds = [(time, np.sin(time), 2 - np.cos(time)) for time in np.arange(-1.5, 17, 0.1)]
    assert counts(on_floor(tmp_path, walk(*np.add(rounds, [1.5, 0, 0])))) == {"right": 3, "left": 0}


@pytest.mark.parametrize("order", [1, -1])
def test_directions_are_named_as_the_picture_shows_them(order, tmp_path):
    line = {"kerb": [[0, 200], [400, 200]][::order]}
    rising = walk((0, 100, 100), (4, 100, 300))
    assert counts(on_floor(tmp_path / "floor", rising), line) == {"up": 1, "down": 0}
    assert counts(in_image(tmp_path / "image", rising), line) == {"up": 0, "down": 1}


def test_a_short_gap_is_bridged_and_a_long_one_is_not(tmp_path):
    for back, expected in ((4, 1), (40, 0)):
        hidden = np.vstack([walk((0, -3, 0), (2, -1, 0)), walk((back, 1, 0), (back + 2, 3, 0))])
        assert counts(on_floor(tmp_path, hidden))["right"] == expected


def test_in_an_image_the_margin_follows_the_person_s_size(tmp_path):
    step, line = walk((0, 290, 400), (2, 310, 400)), {"gate": [[300, 0], [300, 480]]}
    assert counts(in_image(tmp_path, step, height=30), line)["right"] == 1
    assert counts(in_image(tmp_path, step, height=300), line)["right"] == 0


def test_visits_dwell_and_occupancy(tmp_path):
    passing, waiting = walk((0, -2.95, 0), (6, 3.05, 0)), walk((1, 0, -1.95), (3, 0, 0.05), (19.9, 0, 0.05))
    brushing = walk((0, -3, 1.1), (2.8, -0.2, 1.1), (3, 0, 0.95), (3.2, 0.2, 1.1), (6, 3, 1.1))
    result = tables(on_floor(tmp_path, passing, waiting, brushing), zones=SQUARE, interval=10)
    visits = sorted((row["id"], row["entered"], row["left"], row["dwell"]) for row in result["visits"])
    assert visits == [(1, 1.95, 3.95, 2), (2, 1.95, 19.9, 17.95)]
    (zone,) = result["zones"]
    assert (zone["visits"], zone["most_people"], zone["longest_dwell"]) == (2, 3, 17.95)
    inside = [row for row in result["occupancy"] if row["zone"]]
    assert column(inside, "mean_people") == pytest.approx([(2 + 8 + 0.1) / 10, 1])


def test_dithering_on_a_zone_s_edge_is_one_visit(tmp_path):
    edge = np.add([(0, -2, 0), *dither(2, 12), (14, -2, 0)], [0, -1, 0])
    (visit,) = tables(on_floor(tmp_path, walk(*edge)), zones=SQUARE)["visits"]
    assert visit["dwell"] == pytest.approx(5, abs=0.5)


def test_speeds_leave_out_jitter_and_standing(tmp_path):
    stroll = walk((0, 0, 0), (10, 9, 12), (20, 9, 12))
    stroll[:, 1:] += np.random.default_rng(0).normal(0, 0.04, (len(stroll), 2))
    strolling, glimpsed = sorted(
        tables(on_floor(tmp_path, stroll, walk((3, 0, 0))))["speeds"], key=lambda row: row["id"]
    )
    assert strolling["walking_speed"] == pytest.approx(1.5, rel=0.02)
    assert (strolling["distance"], strolling["mean_speed"]) == pytest.approx((15, 0.75), rel=0.06)
    assert (glimpsed["distance"], glimpsed["mean_speed"], glimpsed["units"]) == (0, None, "m")


def test_the_heat_map_holds_everyone_s_time_where_it_was_spent(tmp_path):
    cells = tables(on_floor(tmp_path, walk((0, -4, 1), (9.9, 4, 1)), walk((0, 2, -3), (19.9, 2, -3))))["heatmap"]
    hottest = max(cells, key=lambda cell: cell["seconds"])
    assert (hottest["x"], hottest["y"], hottest["seconds"]) == pytest.approx((2, -3, 20), abs=hottest["cell"])
    assert sum(column(cells, "seconds")) == pytest.approx(30)


def wander(seed, people=5):
    """People who come and go, with frames missing, and who end well away from the middle."""
    random, walks = np.random.default_rng(seed), []
    for start in random.integers(0, 20, people):
        places = random.uniform(-2.5, 2.5, (8, 2))
        places[[0, -1]] = random.choice([[0, 0], [4, 1], [-4, 0]], 2)
        one = walk(*np.column_stack([start + 1.5 * np.arange(8), places]))
        walks.append(one[np.r_[True, random.random(len(one) - 2) > 0.2, True]])
    return walks


@given(st.integers(0, 10**6))
@settings(max_examples=15)
def test_a_closed_line_counts_in_as_many_as_it_gains(seed):
    walks, ring = wander(seed), [[-1.3, -1.2], [-1.1, 1.4], [0.1, 0.9], [1.2, 1.3], [1.4, -1.1], [-1.3, -1.2]]
    with tempfile.TemporaryDirectory() as folder:
        line = {"ring": {"points": ring, "directions": ["in", "out"]}}
        found = counts(on_floor(Path(folder), *walks), line)
    assert found["in"] - found["out"] == sum(int(one[-1, 1] == 0) - int(one[0, 1] == 0) for one in walks)


@given(st.integers(0, 10**6), st.sampled_from([90, 700, 3000]))
@settings(max_examples=8)
def test_the_answers_do_not_depend_on_where_blocks_end(seed, size):
    walks = wander(seed, 3)
    walks[0][len(walks[0]) // 2 :, 0] += 8 * FPS
    with tempfile.TemporaryDirectory() as folder:
        whole = tables(on_floor(Path(folder), *walks), lines=GATE, zones=SQUARE)
        with patch("torchtrack.report.rows.BLOCK_BYTES", size):
            pieces = tables(Path(folder), lines=GATE, zones=SQUARE)
    for name in whole:
        assert len(pieces[name]) == len(whole[name])
        assert all(
            any(row == pytest.approx(other, abs=2e-3) for other in [pieces[name][index], *pieces[name]])
            for index, row in enumerate(whole[name])
        ), name


@given(st.integers(0, 10**6))
def test_inside_agrees_with_opencv(seed):
    random = np.random.default_rng(seed)
    corners, points = (random.uniform(-5, 5, (count, 2)).astype(np.float32) for count in (7, 50))
    expected = [cv2.pointPolygonTest(corners, point.tolist(), False) > 0 for point in points]
    assert is_inside(corners.astype(float), points.astype(float)).tolist() == expected

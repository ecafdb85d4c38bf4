"""Folders of every kind, and mistakes in them and in the config."""

import re
import time
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.report.folders import GATE, SQUARE, column, counts, in_image, on_floor, tables, walk
from torchtrack import InputError
from torchtrack.report import write_report
from torchtrack.report.places import format_place, parse_places

ACROSS, DOOR = walk((0, 100, 300), (4, 500, 300)), {"gate": [[300, 0], [300, 480]]}


def test_each_source_has_its_own_lines(tmp_path):
    in_image(in_image(tmp_path, ACROSS), ACROSS, ACROSS, name="stairs")
    lines = DOOR | {"step": {"points": [[200, 0], [200, 480]], "source": "stairs"}}
    found = [
        (row["source"], row["line"], row["count"]) for row in tables(tmp_path, lines=lines)["lines"] if row["count"]
    ]
    assert found == [("door", "gate", 1), ("stairs", "gate", 2), ("stairs", "step", 2)]


@pytest.mark.parametrize("frames", [0, 50])
def test_a_run_without_anyone(frames, tmp_path):
    result = tables(in_image(tmp_path, frames=frames), lines=DOOR, zones=SQUARE)
    (source,) = result["sources"]
    assert (source["seconds"], source["tracks"], source["walking_speed"]) == (frames / 10, 0, None)
    assert column(result["lines"], "count") + column(result["zones"], "visits") == [0, 0, 0]


def test_a_run_that_is_still_being_written(tmp_path):
    in_image(tmp_path, ACROSS, frames=5, finished=False)
    with (tmp_path / "door.txt").open("a") as file:
        file.write("42,1,10,200,40,1")
    assert counts(tmp_path, DOOR) == {"right": 1, "left": 0}
    (source,) = tables(tmp_path)["sources"]
    assert (source["seconds"], source["finished"]) == (4.1, "false")


def test_an_outage_has_no_count_and_intervals_follow_the_clock(tmp_path):
    started = time.mktime((2031, 3, 4, 9, 59, 50, 0, 0, -1))
    in_image(tmp_path, ACROSS, walk((5, 100, 300), (9, 500, 300)), times=[(51, 190)], frames=100, started=started)
    result = tables(tmp_path, lines=DOOR, interval=60)
    rows = [row for row in result["counts"] if row["direction"] == "right"]
    assert column(rows, "count") == [1, None, None, None, 1]
    assert datetime.fromisoformat(rows[1]["clock"]).replace(tzinfo=None) == datetime(2031, 3, 4, 10)
    assert column(result["crossings"], "time") == [2, 192]
    assert column(result["sources"], "seconds") == [10]


def test_files_from_elsewhere_give_the_same_answers(tmp_path):
    expected = tables(in_image(tmp_path / "run", ACROSS, ACROSS[::2]), lines=DOOR)
    rows = (tmp_path / "run/door.txt").read_text().replace(",", ";").replace(".", ",").splitlines()
    (tmp_path / "door.csv").write_text("\r\n".join(["frame;id;left;top;width;height", *rows[::-1]]), "utf-16")
    (tmp_path / "notes.txt").write_text("Filmed on Tuesday.")
    found = tables(tmp_path, lines=DOOR, fps=10)
    assert all(found[name] == expected[name] for name in ("lines", "crossings", "speeds", "occupancy"))


def test_a_floor_s_file_from_elsewhere(tmp_path):
    (tmp_path / "truth.csv").write_text("frame,id,x,y,z\n1,7,-1,0,1.8\n2,7,0.5,0,1.7\n3,7,2,0,1.8\n")
    (row,) = tables(tmp_path, fps=1)["speeds"]
    assert (row["units"], row["walking_speed"]) == ("m", 1.5)
    (tmp_path / "truth.csv").write_text("frame,id,x,y,time\n1,7,-1,0,1.7e9\n2,7,0.5,0,1700000002\n")
    result = tables(tmp_path)
    assert column(result["speeds"], "walking_speed") + column(result["sources"], "seconds") == [0.75, 4]


@pytest.mark.parametrize("name", ["=1+1", "-3", " @SUM(A1)", "\uff1dcmd"])
def test_a_name_is_no_formula_in_a_spreadsheet(name, tmp_path):
    rows = tables(on_floor(tmp_path, walk((0, 0, 0))), lines={name: GATE["gate"]})["lines"]
    assert rows[0]["line"] == "'" + name.strip()


def test_a_name_keeps_its_commas_quotes_and_accents(tmp_path):
    name = 'Café "Süd", 東; 🚪'
    assert tables(on_floor(tmp_path, walk((0, 0, 0))), zones={name: SQUARE["square"]})["zones"][0]["zone"] == name


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lines": [[0, 0], [1, 1]]}, "lines: expected entries"),
        ({"lines": {"a": [[0, 0]]}}, "lines: a: expected 2 to 200"),
        ({"lines": {"a": [[1, 1], [1, 1]]}}, "lines: a: expected 2 to 200 different"),
        ({"lines": {"a": [[0, 0], [1, "x"]]}}, "one is [1, 'x']"),
        ({"lines": {"a": {"point": []}}}, "point: no such key"),
        ({"lines": {"a": {"points": DOOR["gate"], "source": "hall"}}}, "no source 'hall'; there are door"),
        ({"lines": {"a": {"points": DOOR["gate"], "units": "m"}}}, "no source has a floor"),
        ({"lines": {"a": {"points": DOOR["gate"], "margin": -1}}}, "margin: expected metres"),
        ({"lines": {"a": {"points": DOOR["gate"], "directions": ["in"]}}}, "two different names"),
        ({"zones": {"a": [[0, 0], [1, 1], [2, 2]]}}, "encloses nothing"),
        ({"zones": {"a": [[0, 0], [4, 0], [0, 2], [3, 3]]}}, "in their order"),
        ({"interval": 0}, "interval must be a positive number"),
        ({"interval": 1e-4}, "over 10,000 pieces"),
    ],
)
def test_a_mistake_is_named_and_the_earlier_report_stays(options, message, tmp_path):
    write_report(in_image(tmp_path, ACROSS), lines=DOOR)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    with pytest.raises(InputError, match=re.escape(message)):
        write_report(tmp_path, **options)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.txt", "1,1,0,0,9,9\n2,1,0,x,9,9\n", "a.txt, line 2: top is 'x'"),
        ("a.txt", "1,1,0,0,9,9\n1,1,5,0,9,9\n", "line 2: id 1 appears twice"),
        ("a.txt", "1,-1,0,0,9,9\n", "these are detections"),
        (
            "ground.csv",
            "frame,id,x,y,time,vx,vy,score\n1,1,0,0,5,0,0,1\n2,1,0,0,4,0,0,1\n",
            "line 3: the time is earlier",
        ),
        ("a.mp4", "", "holds no tracks"),
    ],
)
def test_a_broken_file_is_named(name, text, message, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        write_report(tmp_path)


def test_a_line_in_the_wrong_units_gets_a_warning(tmp_path, caplog):
    write_report(on_floor(tmp_path, walk((0, -3, 0), (4, 1, 0))), lines=DOOR)
    assert "lines: gate: lies outside" in caplog.text


LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3) | st.sampled_from(["m", "px"])
KEYS = st.sampled_from(["points", "source", "units", "margin", "directions"])
POINTS = st.lists(st.lists(st.integers(-2, 2), min_size=2, max_size=2), max_size=4)
ENTRIES = st.recursive(
    LEAVES | POINTS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner), max_leaves=6
)


@given(st.sampled_from(["lines", "zones"]), LEAVES, ENTRIES)
def test_any_entry_is_refused_or_can_be_saved(kind, name, entry):
    try:
        (place,) = parse_places(kind, {name: entry})
    except InputError:
        return
    (again,) = parse_places(kind, {place.name: format_place(place)})
    np.testing.assert_equal(again, place)

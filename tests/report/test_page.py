"""The page, in headless Chromium."""

import base64
import json

import cv2
import numpy as np
import pytest

from tests.report.browser import CHROMIUM, Browser
from tests.report.folders import GATE, SQUARE, column, counts, in_image, on_floor, tables, walk
from torchtrack.io.text import parse_yaml
from torchtrack.report import write_report

WALKS = walk((0, -3, 0.5), (6, 3, 0.5)), walk((2, 3, -1.5), (9.9, -4.9, -1.5)), walk((4, -2, 1.5), (8, 2, 1.5))


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    if CHROMIUM is None:
        pytest.skip("needs Chromium on the PATH; Debian's package is chromium")
    started = Browser(tmp_path_factory.mktemp("profile"))
    yield started
    started.close()


@pytest.fixture
def browser(chromium):
    """No page may raise an error, show a figure that went wrong, or fetch anything."""
    yield chromium
    assert not chromium.errors
    assert not any(word in chromium.texts("main")[0] for word in ("NaN", "undefined", "null", "false", "[object"))
    addresses = {one["request"]["url"] for one in chromium.seen("Network.requestWillBeSent")}
    assert len([one for one in addresses if not one.startswith("data:")]) == 1


def slide_to(browser, time):
    slider = "document.querySelector('input[type=range]')"
    browser.run(f"{slider}.value = {time}; {slider}.dispatchEvent(new Event('input'))")


def colourful(browser, *points):
    """Tell which of the scene's points are painted in a person's colour."""
    address, pixels = browser.run(
        f"[shown.map.canvas.toDataURL(), {json.dumps(points)}.map(one => shown.map.toScreen(one))]"
    )
    picture = cv2.imdecode(np.frombuffer(base64.b64decode(address.partition(",")[2]), np.uint8), cv2.IMREAD_UNCHANGED)
    return [bool(picture[int(y), int(x), 3] > 200 and np.ptp(picture[int(y), int(x), :3]) > 80) for x, y in pixels]


def test_the_figures_are_those_of_the_tables_and_the_slider_replays(browser, tmp_path):
    browser.open(write_report(on_floor(tmp_path, *WALKS), lines=GATE, zones=SQUARE))
    assert browser.texts(".tiles b") == ["10 s", "3", "1.8", "3", "1 m/s", "3"]
    assert browser.texts(".lines .pair > span") == ["2 right", "1 left"]
    assert browser.texts(".zones b") == ["1", "2 s"]
    assert (
        browser.run(
            "[...document.querySelectorAll('.plot')].map(one => one.querySelector('path').getBBox().height > 20)"
        )
        == [True] * 5
    )

    browser.click("[data-layer=heat]")
    slide_to(browser, 1)
    assert browser.texts("output") == ["0:011 in view"]
    assert colourful(browser, [-2, 0.5], [-4, -1.5]) == [True, False]
    slide_to(browser, 9)
    assert colourful(browser, [-2, 0.5], [-4, -1.5]) == [False, True]
    assert browser.run("shown.map.toScreen([0, 1])[1] < shown.map.toScreen([0, 0])[1]")

    browser.click(".scrubber input", across=0.5)
    assert browser.run("shown.player.time") == pytest.approx(5, abs=0.1)
    browser.click(".play")
    browser.run("new Promise(done => shown.player.listen(time => time > 5.2 && done()))")
    browser.click(".plot.seeks", across=0.1)
    assert browser.texts(".tip")[0].endswith("most: 1\naverage: 1")


def test_a_line_drawn_on_the_page_counts(browser, tmp_path):
    in_image(tmp_path, walk((0, 100, 300), (4, 500, 300)))
    browser.open(write_report(tmp_path, lines={"old: 🚪": {"points": [[0, 9], [99, 9]], "directions": ["no", "1"]}}))
    browser.click("[data-kind=lines]")
    browser.click("canvas", 0.5, 0.25)
    browser.click("canvas", 0.5, 0.75)
    lines = parse_yaml(browser.texts("pre")[0], tmp_path)["lines"]
    assert np.ravel(lines["line 1"]) == pytest.approx([320, 120, 320, 360], abs=2)
    assert counts(tmp_path, lines) == {"no": 0, 1: 0, "right": 1, "left": 0}


def test_users_text_stays_text(browser, tmp_path):
    name = '</script><b id=mine>R&D\'s "door"</b><!-- $title'
    folder = in_image(tmp_path / "<i id=mine>&amp;é", walk((0, 100, 300), (4, 500, 300)), name="<u id=mine>")
    line = {"points": [[300, 0], [300, 480]], "directions": [name, "out"]}
    browser.open(write_report(folder, lines={name: line}, zones={name: SQUARE["square"]}))
    assert browser.run("document.querySelectorAll('#mine').length") == 0
    assert browser.texts("h1") + browser.texts("h2")[:1] == [folder.name, "<u id=mine>"]
    assert browser.texts("aside h3") + browser.texts("aside bdi")[:1] == [name] * 3


def test_several_sources_of_which_some_are_empty_on_a_phone(browser, tmp_path):
    in_image(tmp_path, name="attic", finished=False)
    in_image(tmp_path, name="cellar", frames=600)
    in_image(tmp_path, walk((0, 100, 300), (4, 500, 300)))
    browser.open(write_report(tmp_path, lines=GATE, zones=SQUARE), width=380, scheme="dark")
    assert (browser.texts("tbody td:first-child"), browser.texts("h2")[0]) == (["attic", "cellar", "door"], "door")
    assert browser.run("document.documentElement.scrollWidth") == 380
    browser.click("tbody tr:nth-child(2) button")
    assert (browser.texts(".note"), browser.texts(".tiles b")[0]) == (["Nobody was tracked here."], "1 min")
    browser.click("tbody button")
    browser.click(".play")
    assert "has not ended" in browser.texts(".note")[0]


def test_a_run_of_days_is_counted_in_full_and_replayed_in_excerpts(browser, tmp_path, monkeypatch):
    monkeypatch.setattr("torchtrack.report.writing.REPLAY_ROWS", 5000)
    seconds = np.arange(20)
    walks = [
        np.column_stack([start + seconds, 100 + 20 * seconds, 300 + 0 * seconds]) for start in range(1, 259_200, 200)
    ]
    in_image(tmp_path, *walks, fps=1, frames=259_200, started=1.9e9)
    assert column(tables(tmp_path, lines={"gate": [[300, 0], [300, 480]]})["lines"], "count") == [0, len(walks)]
    assert (tmp_path / "report.html").stat().st_size < 150_000
    browser.open(tmp_path / "report.html")
    assert browser.texts(".tiles b")[:2] == ["3 d", "1,296"]
    assert "The replay holds 20 s of every" in browser.texts(".viewer")[0]
    slide_to(browser, 200_000)
    time, period = browser.run("[shown.player.time, shown.player.replay.period]")
    assert (time % period < 20, 0 <= 200_000 - time < period) == (True, True)
    assert "Mar" in browser.texts("output")[0]

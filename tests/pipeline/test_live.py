"""Cameras on localhost that stall, hang up and come back."""

import http.client
import json
import signal
import threading
import time
from contextlib import closing
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise
from urllib.parse import urlsplit

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import torchtrack
from tests.cameras import Camera
from tests.helpers import write_video
from tests.pipeline.bright import DETECTOR, find, swaying
from tests.pipeline.processes import contents, rows_in, run, running, wait_until
from torchtrack.errors import InputError
from torchtrack.io.addresses import Address
from torchtrack.io.connections import CameraClock, CameraError, read_pictures
from torchtrack.io.live import StreamSettings, Switchboard

PASSWORD = "s3cr/t#p@ss"
QUICK = {"timeout": 1.0}


@pytest.fixture
def serve():
    cameras = []
    yield lambda images=None, **options: cameras.append(Camera(images or swaying(), **options)) or cameras[-1]
    for camera in cameras:
        camera.close()


def take(frames, name, count):
    """Return what comes until a camera has given so many frames."""
    taken, deadline = [], time.monotonic() + 60
    while sum(frame.name == name for frame in taken) < count:
        assert time.monotonic() < deadline
        taken.append(next(frames))
    return taken


@pytest.mark.parametrize("scheme", ["rtsp", "http"])
def test_a_camera_is_tracked_and_reconnected(serve, scheme, caplog):
    camera = serve(scheme=scheme, login=f"me:{PASSWORD}")
    with closing(torchtrack.track(camera.url(), detector=find, stream_settings=QUICK)) as frames:
        seen = take(frames, "door", 20)
        camera.cut()
        seen += take(frames, "door", 20)
    assert [frame.number for frame in seen] == list(range(1, 41))
    assert all(later.time > earlier.time for earlier, later in pairwise(seen))
    assert sorted(seen[15].ids.tolist()) == sorted(seen[-1].ids.tolist()) == [1, 2]
    assert abs(seen[-1].image[60, 42].astype(int) - (250, 60, 60)).max() < 20
    assert "lost at" in caplog.text
    assert "s3cr" not in caplog.text


def test_the_others_go_on_while_one_stalls_or_is_away(serve, caplog):
    steady, stalling, late = serve(), serve(), serve(scheme="http")
    late.close()
    urls = steady.url("steady"), stalling.url("stalling"), late.url("late")
    with closing(torchtrack.track(*urls, detector=find, stream_settings=QUICK)) as frames:
        assert "late: cannot be read yet" in caplog.text
        take(frames, "stalling", 10)
        stalling.stalled = True
        during = take(frames, "steady", 50)
        assert {frame.name for frame in during[-25:]} == {"steady"}
        assert all(len(frame) == 2 for frame in during)
        stalling.stalled = False
        late.start()
        assert len(take(frames, "stalling", 10)[-1]) == len(take(frames, "late", 10)[-1]) == 2
    assert "nothing came for 1 s" in caplog.text


@pytest.mark.parametrize("scheme", ["rtsp", "http"])
def test_a_time_out_lets_go_of_no_stale_frame(serve, scheme):
    camera, arrivals = serve(scheme=scheme), []

    def read():
        for _ in read_pictures(Address.parse(camera.url()), timeout=1.5, may_be_file=False):
            arrivals.append(time.monotonic())
            camera.stalled = len(arrivals) >= 10

    with pytest.raises(CameraError, match=r"nothing came for 1\.5 s"):
        read()
    assert len(arrivals) >= 10
    assert arrivals[-1] - arrivals[-2] < 1.5


def test_a_slow_reader_gets_the_newest_frames_and_the_rest_are_counted(serve):
    switchboard = Switchboard(StreamSettings(queue=2))
    camera = switchboard.connect(Address.parse(serve(fps=50).url()))
    wait_until(lambda: camera.dropped >= 30)
    switchboard.close()
    times = [frame[0] for frame in iter(camera.take, None)]
    assert len(times) == 2
    assert times[1] - times[0] < 0.3  # and the first frame came 0.6 s before


def test_attempts_grow_rarer_until_a_camera_is_given_up(serve, caplog):
    camera = serve(scheme="http", login="me:right")
    with closing(torchtrack.track(camera.url(), detector=find, stream_settings={"give_up": 3})) as frames:
        take(frames, "door", 3)
        camera.login, camera.connected = "me:changed", []
        camera.cut()
        assert len(list(frames)) < 25
    pauses = [pause for pause in np.diff(camera.connected) if pause > 0.2]
    assert 1 < len(pauses) < 5
    assert pauses[-1] > 1.5
    assert "is given up" in caplog.text


@pytest.mark.parametrize("scheme", ["rtsp", "http"])
def test_a_wrong_address_gets_a_message_without_the_password(serve, scheme, tmp_path, capfd):
    camera = serve(scheme=scheme, login="me:right")
    assert run("track", camera.url(login=f"me:{PASSWORD}"), "--detector", DETECTOR, "--out", tmp_path) == 2
    camera.close()
    assert run("track", camera.url(login=f"me:{PASSWORD}"), "--detector", DETECTOR, "--out", tmp_path) == 2
    assert run("train", "crowd", camera.url(login=f"me:{PASSWORD}"), "--out", tmp_path / "model.pt") == 2
    said = capfd.readouterr().err
    assert all(part in said for part in ("401", "refused", "record the stream first"))
    assert "s3cr" not in said
    camera.start()


@given(st.text(st.characters(codec="ascii", min_codepoint=32), max_size=12))
def test_no_password_shows_in_an_address(middle):
    address = Address.parse(f"rtsp://me:Q{middle}Z@door:554/live.sdp?channel=2&pwd=QZ")
    assert (str(address), address.name) == ("rtsp://door:554/live.sdp?channel=2", "live")


def test_a_webcam_is_read_by_its_number(monkeypatch):
    class Webcam:
        def __init__(self, number):
            self.isOpened, self.get, self.release = (lambda: number == 3), (lambda _: 30.0), (lambda: None)

        def read(self):
            time.sleep(0.02)
            return True, swaying(1)[0][..., ::-1].copy()

    monkeypatch.setattr(cv2, "VideoCapture", Webcam)
    with closing(torchtrack.track(3, detector=find)) as frames:
        last = take(frames, "webcam-3", 8)[-1]
    assert (len(last), last.image[60, 42].tolist()) == (2, [250, 60, 60])
    with pytest.raises(InputError, match="webcam 4: cannot be read: there is no such camera"):
        torchtrack.track("4", detector=find)


def test_a_file_on_a_web_server_is_read_whole(tmp_path):
    path = write_video(tmp_path / "clip.mp4", swaying(), np.arange(40) / 25, movflags="faststart")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        remote = list(torchtrack.track(f"http://127.0.0.1:{server.server_port}/clip.mp4", detector=find, offline=True))
        server.shutdown()
    local = list(torchtrack.track(path, detector=find, offline=True))
    assert len(remote) == 40
    assert [frame.boxes.tolist() for frame in remote] == [frame.boxes.tolist() for frame in local]


def test_a_live_rig_goes_on_without_a_camera(serve, room, tmp_path):
    cameras = [serve([image.repeat(2, 0).repeat(2, 1) for image in swaying()], fps=10) for _ in range(2)]
    calibrations = [room / f"c{i}/calibration.yaml" for i in range(2)]
    entries = [{"name": f"c{i}", "source": cameras[i].url(), "calibration": str(calibrations[i])} for i in range(2)]
    (tmp_path / "hall.yaml").write_text(json.dumps({"cameras": entries}))
    with closing(torchtrack.track(tmp_path / "hall.yaml", detector=find, stream_settings=QUICK)) as frames:
        both = take(frames, "c1", 10)
        cameras[1].stalled = True
        alone = take(frames, "c0", 15)
    assert any(one.floor is other.floor for one, other in pairwise(both))  # in one step
    assert {frame.name for frame in alone[-5:]} == {"c0"}
    cameras[1].stalled = False
    with pytest.raises(InputError, match="--offline needs an end"):
        torchtrack.track(tmp_path / "hall.yaml", detector=find, offline=True)


def test_timestamps_keep_their_spacing_through_jitter_and_jumps():
    clock, delays = CameraClock(), np.random.default_rng(0).exponential(0.03, 200)
    times = [clock((number % 100) / 25, 50 + number / 25 + delay) for number, delay in enumerate(delays)]
    assert np.median(abs(np.diff(times) - 0.04)) < 0.001
    assert abs(times - (50 + np.arange(200) / 25)).max() < 0.15


def fetch(url, path, host=None):
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=20)) as connection:
        connection.request("GET", path, headers={"Host": host} if host else {})
        response = connection.getresponse()
        return response.status, response.read()


def test_a_live_run_is_watched_killed_and_resumed(serve, tmp_path, capfd):
    camera, rows = serve(login=f"me:{PASSWORD}"), tmp_path / "door.txt"
    command = ("track", camera.url(), "--detector", DETECTOR, "--out", tmp_path, "--video")
    with running(*command, "--show") as process:
        url = next(line for line in process.stderr if line.startswith("Watch at")).split()[-1]
        wait_until(lambda: len(rows_in(rows)) > 150)
        assert b"<figcaption>door" in fetch(url, "/")[1]
        picture = cv2.imdecode(np.frombuffer(fetch(url, "/0.jpg")[1], np.uint8), cv2.IMREAD_COLOR)
        assert picture.shape == (120, 160, 3)
        assert urlsplit(url).hostname == "127.0.0.1"
        assert (fetch(url, "/0.jpg", host="elsewhere.example")[0], fetch(url, "/../door.txt")[0]) == (403, 404)
        assert run(*command, "--resume") == 2
        assert "another run is writing" in capfd.readouterr().err
    before = rows_in(rows)
    assert {len(row) for row in before} == {10}

    assert run(*command) == 2
    assert "--resume goes on" in capfd.readouterr().err
    with running(*command, "--resume") as process:
        wait_until(lambda: len(rows_in(rows)) > len(before) + 30)
        process.send_signal(signal.SIGTERM)
        said = process.stderr.read()
    after = rows_in(rows)
    assert after[: len(before)] == before
    assert int(after[len(before)][0]) > int(before[-1][0])
    assert "dropped" in said
    assert len(list(tmp_path.glob("door*.mp4"))) == 2
    assert run("report", tmp_path) == 0
    assert "s3cr" not in said + repr(contents(tmp_path))

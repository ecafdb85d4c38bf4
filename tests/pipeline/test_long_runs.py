"""Interruptions, earlier results, full disks and several processes."""

import resource
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import torchtrack
from tests.helpers import random_boxes, write_video
from tests.pipeline.bright import DETECTOR, swaying
from tests.pipeline.processes import contents, rows_in, run, running, wait_until
from torchtrack.io import open_source, read_tracks
from torchtrack.pipeline import members, writer
from torchtrack.pipeline.sharding import Shard
from torchtrack.pipeline.transfers import through_one_buffer
from torchtrack.report.scenes import find_scenes

GIVEN = ("--detector", "given")


def tables(folder):
    return {name: data for name, data in contents(folder).items() if name.endswith((".txt", ".csv"))}


def passers_by(path, frames, seed=0):
    """Write the detections of people who cross for 60 frames each."""
    random = np.random.default_rng(seed)
    walks = [(start, random.uniform(0, 600), random.uniform(0, 400)) for start in range(1, frames, 15)]
    rows = [(start + step, x + 3 * step + random.normal(), y) for start, x, y in walks for step in range(60)]
    path.write_text("".join(f"{frame},-1,{x:.2f},{y:.2f},30,80,0.9\n" for frame, x, y in sorted(rows)))
    return path


@pytest.fixture
def interrupt(monkeypatch):
    """Make the next run stop at a frame, a few after its last bookmark."""

    def at(number):
        write = writer.Writer.write

        def stopping(self, step):
            if step.number == number:
                monkeypatch.setattr(writer.Writer, "write", write)
                raise KeyboardInterrupt
            self._due = 0 if step.number == number - 4 else np.inf
            write(self, step)

        monkeypatch.setattr(writer.Writer, "write", stopping)

    return at


def test_after_a_kill_the_lines_are_whole_and_a_resumed_run_gives_the_same_file(tmp_path, capsys):
    source, rows = passers_by(tmp_path / "square.txt", 1500), tmp_path / "cut/square.txt"
    state = tmp_path / "cut/.torchtrack/square.state.pt"
    with running("track", source, "--out", rows.parent):
        wait_until(lambda: state.exists() and rows.stat().st_size > 20_000)
    assert rows.read_text().endswith("-1,-1,-1\n")
    assert {len(row) for row in rows_in(rows)} == {10}
    assert run("track", source, "--out", rows.parent, "--resume") == 0
    assert "goes on after frame" in capsys.readouterr().err
    assert run("track", source, "--out", tmp_path / "whole") == 0
    assert contents(rows.parent) == contents(tmp_path / "whole")


CASES = {
    "fusion": lambda scene, room: [scene, *GIVEN],
    "a batch": lambda scene, room: [scene, scene, scene / "det/det.txt", *GIVEN, "--batch", 3],
    "every third": lambda scene, room: [scene, *GIVEN, "--detect-every", 3],
    "a rig": lambda scene, room: [room / "rig.yaml", *GIVEN],
    "occupancy": lambda scene, room: [room / "rig.yaml", "--method", "occupancy"],
    "movement": lambda scene, room: [scene, *GIVEN, "--method", "movement"],
    "crowd": lambda scene, room: [scene, "--method", "crowd", "--start", scene / "gt/gt.txt"],
    "bayes": lambda scene, room: [scene, *GIVEN, "--method", "bayes"],
    "own floor": lambda scene, room: [scene, *GIVEN, "--calibration", "auto"],
}


@pytest.mark.parametrize("case", CASES)
def test_an_interrupted_run_ends_as_a_whole_one(case, scene, room, tmp_path, interrupt, capsys):
    command = ["track", *CASES[case](scene, room), "--out"]
    assert run(*command, tmp_path / "whole") == 0
    interrupt(30)
    assert run(*command, tmp_path / "cut") == 130
    assert run(*command, tmp_path / "cut", "--resume") == 0
    assert "goes on after frame 26" in capsys.readouterr().err
    assert tables(tmp_path / "cut") == tables(tmp_path / "whole")
    assert not list(tmp_path.rglob("*.state.pt"))


def test_uneven_times_reach_the_report_also_across_an_interruption(tmp_path, interrupt):
    times = np.cumsum(np.r_[0, [0.04] * 14, 1.0, [0.1] * 24])
    command = ("track", write_video(tmp_path / "phone.mp4", swaying(), times), "--detector", DETECTOR)
    interrupt(22)
    assert run(*command, "--out", tmp_path / "out") == 130
    assert run(*command, "--out", tmp_path / "out", "--resume") == 0
    (found,) = find_scenes(tmp_path / "out", None)
    assert found.clock.times(np.arange(1, 41)) == pytest.approx(times, abs=1e-3)


def test_detect_resumes_and_takes_several_sources(tmp_path, interrupt):
    clips = [write_video(tmp_path / f"{n}.mp4", swaying(n), np.arange(n) / 25) for n in (30, 40)]
    assert run("detect", *clips, "--detector", DETECTOR, "--out", tmp_path / "both") == 0
    command = ("detect", clips[1], "--detector", DETECTOR, "--out", tmp_path / "one.txt")
    interrupt(20)
    assert (run(*command), len(rows_in(tmp_path / "one.txt")), run(*command, "--resume")) == (130, 38, 0)
    assert rows_in(tmp_path / "one.txt") == rows_in(tmp_path / "both/40.txt")
    assert len(rows_in(tmp_path / "both/30.txt")) == 60
    assert run(*command, "--raw") == 2


def test_results_of_another_run_stay(scene, tmp_path, capsys):
    source, out = passers_by(tmp_path / "square.txt", 100), tmp_path / "out"
    assert run("track", source, "--out", out, "--video") == 0
    before, written = contents(out), (out / "square.txt").stat().st_mtime_ns

    (tmp_path / "moved").mkdir()
    assert run("track", shutil.copy(source, tmp_path / "moved"), "--out", out) == 0
    assert "skipped" in capsys.readouterr().err
    other = passers_by(tmp_path / "moved/square.txt", 100, seed=1)
    for arguments, cause in [([source, "--offline"], "--offline false"), ([other, "--resume"], "other input files")]:
        assert run("track", *arguments, "--out", out) == 2
        assert cause in capsys.readouterr().err
    assert (contents(out), (out / "square.txt").stat().st_mtime_ns) == (before, written)

    assert run("track", other, "--out", out, "--overwrite") == 0
    assert contents(out)["square.txt"] != before["square.txt"]
    assert not (out / "square.mp4").exists()  # which showed other tracks

    (out / "plaza.txt").write_text("somebody's notes")
    assert run("track", scene, *GIVEN, "--out", out) == 2
    assert (out / "plaza.txt").read_text() == "somebody's notes"


def test_two_rigs_do_not_share_a_floor_file(scene, room, tmp_path, capsys):
    assert run("track", room / "rig.yaml", *GIVEN, "--out", tmp_path) == 0
    command = ("track", scene, *GIVEN, "--calibration", "auto", "--out", tmp_path)
    assert run(*command) == 2
    assert "ground.csv: holds results" in capsys.readouterr().err
    assert run(*command, "--overwrite") == 0
    assert [one.stage.name for one in find_scenes(tmp_path, None)] == ["plaza"]


def test_a_missing_output_is_made_again(tmp_path):
    command = ("track", passers_by(tmp_path / "square.txt", 60), "--out", tmp_path / "out", "--offline")
    assert run(*command) == 0
    before = tables(tmp_path / "out")
    (tmp_path / "out/square.txt").unlink()
    assert run(*command) == run(*command, "--video") == 0
    assert tables(tmp_path / "out") == before
    assert (tmp_path / "out/square.mp4").stat().st_size > 1000


def test_a_damaged_state_is_named(tmp_path, interrupt, capsys):
    command = ("track", passers_by(tmp_path / "square.txt", 60), "--out", tmp_path / "out")
    interrupt(30)
    assert run(*command) == 130
    (tmp_path / "out/.torchtrack/square.state.pt").write_bytes(b"half")
    assert run(*command, "--resume") == 2
    assert "square.state.pt: the saved state cannot be used" in capsys.readouterr().err


def test_without_room_the_lines_are_whole_and_the_run_can_go_on(tmp_path):
    command = ("track", passers_by(tmp_path / "square.txt", 700), "--out")
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))  # noqa: E731
    with running(*command, tmp_path / "cut", preexec_fn=limit) as process:
        said, status = process.stderr.read(), process.wait()
    assert (status, "Traceback" in said) == (2, False)
    assert "square.txt: the file has reached the largest size" in said
    assert {len(row) for row in rows_in(tmp_path / "cut/square.txt")} == {10}
    assert run(*command, tmp_path / "cut", "--resume") == run(*command, tmp_path / "whole") == 0
    assert tables(tmp_path / "cut") == tables(tmp_path / "whole")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("name", ["plaza.txt", "plaza.mp4"])
def test_a_full_disk_gets_a_message(name, scene, tmp_path, capsys):
    (tmp_path / name).symlink_to("/dev/full")
    assert run("track", scene, *GIVEN, "--out", tmp_path, "--video") == 2
    assert f"{name}: the disk is full" in capsys.readouterr().err


def test_two_processes_give_the_files_of_one_and_a_restart_skips_what_is_done(scene, room, tmp_path):
    sources = [room / "rig.yaml", scene, scene, passers_by(tmp_path / "square.txt", 100), room / "rig.yaml"]
    command = [
        str(one)
        for one in ("track", *sources, *GIVEN, "--lines", "{gate: {points: [[0, 0], [9, 9]], source: square}}", "--out")
    ]
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", "2", "--master-addr", "127.0.0.1"]
    subprocess.run([*torchrun, "--master-port", "0", "-m", "torchtrack", *command, tmp_path / "two"], check=True)
    assert run(*command, tmp_path / "one") == 0
    assert contents(tmp_path / "two") == contents(tmp_path / "one")

    (tmp_path / "two/square.txt").unlink()
    written = {path: path.stat().st_mtime_ns for path in (tmp_path / "two").rglob("*.txt")}
    assert run(*command, tmp_path / "two") == 0
    assert contents(tmp_path / "two") == contents(tmp_path / "one")
    assert written == {path: path.stat().st_mtime_ns for path in written}


@given(st.integers(1, 300), st.integers(1, 20), st.none() | st.integers(1, 9), st.sampled_from(["cpu", "cuda"]))
def test_each_source_goes_to_one_process(sources, processes, size, device):
    shares = [Shard(rank, processes).batches(sources, size, torch.device(device)) for rank in range(processes)]
    assert sorted(index for share in shares for batch in share for index in batch) == list(range(sources))


def test_a_stream_that_is_held_is_as_if_the_step_had_not_been():
    boxes = torch.tensor([[[10.0, 20, 50, 120]]] * 2)
    held, alone = torchtrack.Tracker(), torchtrack.Tracker()
    for step in range(12):
        waits = step % 3 == 1
        with members.holding(held, [1] * waits):
            both = held.update(boxes + step, torch.tensor([[0.9], [0.9 * (not waits)]]), [step / 9, (step - waits) / 9])
        if not waits:
            torch.testing.assert_close(both[1].boxes, alone.update(boxes[1] + step, [0.9], step / 9).boxes)


def test_a_held_stream_outlasts_a_change_in_the_number_of_slots():
    tracker, boxes = torchtrack.Tracker(), random_boxes(2, 60, extent=3000)
    scores, slots = torch.stack([torch.full([60], 0.9), 0.9 * (torch.arange(60) < 2)]), set()
    tracker.update(boxes, scores, 0.0)
    for time in (10.0, 11.0, 12.0):  # the first stream's crowd has gone
        slots.add(tracker.state.slots.free.size(2))
        with members.holding(tracker, [1]):
            tracker.update(boxes, 0 * scores, [time, 0.0])
    assert len(slots) > 1
    assert tracker.update(boxes, scores, [13.0, 0.04])[1].ids.tolist() == [1, 2]


def test_results_come_back_unchanged_through_one_buffer():
    results = (
        torch.rand(3, 5).T > 0.5,
        None,
        [torch.arange(3), torch.rand(0, 4), torch.rand(2, 1).double()],
        torch.rand(7),
    )
    torch.testing.assert_close(through_one_buffer(results), results, rtol=0, atol=0)


def test_a_configs_lines_reach_the_report_and_blur_reaches_the_video(scene, tmp_path):
    config = Path(__file__).parents[2] / "configs/square.yaml"
    assert run("track", scene, *GIVEN, "--config", config, "--video", "--blur", "--out", tmp_path / "hidden") == 0
    assert (
        run("track", scene, *GIVEN, "--video", "--out", tmp_path / "plain") == run("report", tmp_path / "hidden") == 0
    )
    assert [row[1:3] for row in rows_in(tmp_path / "hidden/report/lines.csv")[1:]] == [["gate", "in"], ["gate", "out"]]
    hidden, plain = (next(open_source(tmp_path / name / "plaza.mp4").frames()).image for name in ("hidden", "plain"))
    left, top, right, bottom = read_tracks(scene / "gt/gt.txt").boxes[0].astype(int)
    change = abs(hidden.astype(int) - plain).mean(2)
    assert change[top : (3 * top + bottom) // 4, left:right].mean() > 5 * change.mean()

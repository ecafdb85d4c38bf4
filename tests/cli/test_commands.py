import json
import shutil
import signal
import subprocess
import sys
import time

import av
import pytest

from tests.pipeline.processes import run
from torchtrack.io import open_source, read_tracks
from torchtrack.pipeline.job import Job

COMMAND = [sys.executable, "-m", "torchtrack"]


@pytest.mark.parametrize("arguments", [["--help"], ["track", "--help"]])
def test_help_does_not_import_torch(arguments):
    result = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments], capture_output=True, text=True
    )
    assert (result.returncode, "Track the people" in result.stdout) == (0, True)
    assert "torch" not in [line.split("|")[-1].strip() for line in result.stderr.splitlines()]


@pytest.mark.parametrize("offline", [[], ["--offline"]])
def test_from_a_scene_to_tracks_a_video_and_scores(scene, tmp_path, capsys, offline):
    assert run("track", scene, "--detector", "given", "--out", tmp_path, "--video", *offline) == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == [".torchtrack", "plaza.mp4", "plaza.txt"]
    with av.open(tmp_path / "plaza.mp4") as container:
        assert container.streams.video[0].codec_context.name == "h264"
        assert [frame.time for frame in container.decode()] == pytest.approx([index / 12 for index in range(60)])
    assert run("eval", scene, tmp_path, "--json") == 0
    scores = json.loads(capsys.readouterr().out)["plaza"]
    assert scores["MOTA"] > 85
    assert run("eval", scene / "gt/gt.txt", tmp_path / "plaza.txt") == 0
    assert f"{scores['HOTA']:.1f}" in capsys.readouterr().out


def test_sources_of_any_kind_and_length_give_the_same_in_a_batch_as_alone(scene, tmp_path):
    assert run("simulate", "--out", tmp_path / "small", "--seconds", 1, "--size", "[160, 120]", "--people", 3) == 0
    sources = {
        "plaza": scene,
        "small": tmp_path / "small",
        "det": scene / "det/det.txt",
        "det-2": tmp_path / "small/det/det.txt",
    }
    assert (
        run("track", *sources.values(), "--detector", "given", "--out", tmp_path / "batch", "--video", "--batch", 4)
        == 0
    )
    for name, source in sources.items():
        assert run("track", source, "--detector", "given", "--out", tmp_path / "alone", "--overwrite") == 0
        alone, batched = read_tracks(tmp_path / f"alone/{source.stem}.txt"), read_tracks(tmp_path / f"batch/{name}.txt")
        assert alone.ids.tolist() == batched.ids.tolist() != []
        assert alone.boxes == pytest.approx(batched.boxes, abs=0.03)


def test_a_config_gives_settings_and_a_flag_overrides_it(scene, tmp_path):
    config = tmp_path / "settings.yaml"
    config.write_text(f"out: {tmp_path / 'a'}\nvideo: true\ntracker_settings: {{min_score: 1}}\n", encoding="utf-16")
    assert run("track", scene / "det/det.txt", "--config", config) == 0
    assert (
        run(
            "track",
            scene / "det/det.txt",
            "--tracker-settings",
            "{min_score: 0.1}",
            "--out",
            tmp_path / "b",
            "--config",
            config,
        )
        == 0
    )
    assert (tmp_path / "a/det.txt").read_text() == "" != (tmp_path / "b/det.txt").read_text()
    assert (tmp_path / "b/det.mp4").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing.mp4 --out out", "missing.mp4: no such file or folder"),
        ("empty.mp4 --out out", "empty.mp4: the file is empty"),
        ("words.mp4 --out out", "words.mp4: is not a video"),
        ("gopher://me:secret@door/1 --out out", "a stream's URL must be rtsp"),
        ("nothing --out out", "nothing: holds no images"),
        ("broken.txt --out out", "broken.txt, line 2: width is 'x'"),
        ("video.mp4 --detections broken.txt --out out", "broken.txt, line 2: width is 'x'"),
        ("video.mp4 --detector given --out out", "video.mp4: comes with no detections"),
        ("video.mp4 --detector yolo --out out", "'yolo' is not a detector"),
        ("video.mp4 --out empty.mp4", "empty.mp4: cannot write there: it is a file"),
        ("video.mp4 --out empty.mp4/below", "cannot write there"),
        ("video.mp4 --out . --video", "video.mp4: is an input and would be overwritten"),
        ("video.mp4", "track needs --out"),
        ("video.mp4 --out out --fps 0", "frame rate must be a positive number"),
        ("video.mp4 --out out --fps fast", "fps"),
        ("video.mp4 --out out --method sort", "no method 'sort'"),
        ("video.mp4 --out out --device abacus", "device 'abacus' cannot be used"),
        ("video.mp4 --out out --colour", "--colour"),
        ('video.mp4 --out out --tracker-settings {"patience":1}', "tracker_settings has no 'patience"),
        ("video.mp4 --out out --config words.mp4", "words.mp4: expected lines of the form"),
        ("video.mp4 --out out --config unsafe.yaml", "unsafe.yaml, line 1: is not valid YAML"),
        ("video.mp4 --out out --config unknown.yaml", "unknown.yaml: 'speed' is not a setting"),
        ("video.mp4 --out out --config wrong.yaml", "wrong.yaml"),
    ],
)
def test_a_mistake_gets_one_message_before_the_model_loads(scene, tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Job, "load_networks", lambda _: pytest.fail("the model was loaded"))
    shutil.copy(scene / "video.mp4", tmp_path)
    (tmp_path / "nothing").mkdir()
    files = {
        "empty.mp4": "",
        "words.mp4": "no video here",
        "broken.txt": "1,-1,0,0,9,9,1\n2,-1,0,0,x,9,1\n",
        "unsafe.yaml": "fps: !!python/object/apply:os.getpid []",
        "unknown.yaml": "speed: 3",
        "wrong.yaml": "fps: fast",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert run("track", *arguments.split()) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_valid_outputs(tmp_path, stop):
    (tmp_path / "long.txt").write_text("".join(f"{frame},-1,10,10,20,50,0.9\n" for frame in range(1, 50_001)))
    tracks = tmp_path / "out/long.txt"
    command = [*COMMAND, "track", tmp_path / "long.txt", "--out", tracks.parent, "--video"]
    # A shell that runs the tests in the background ignores SIGINT, and so would its children.
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        while process.poll() is None and not (tracks.exists() and tracks.stat().st_size > 2000):
            time.sleep(0.02)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    frames = read_tracks(tracks).frames.tolist()
    assert frames == list(range(1, len(frames) + 1))
    assert len(frames) - len(list(open_source(tmp_path / "out/long.mp4").frames())) in (0, 1)

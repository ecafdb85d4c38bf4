"""The manual's programs, commands, links and example files.

Every Python block runs, unless `<!-- not run: reason -->` stands before it. Every command is parsed by the real
command line, and the quick ones run where the reader's files have a stand-in.
"""

import re
import shlex
import shutil
from importlib.util import find_spec
from itertools import pairwise, takewhile
from pathlib import Path

import numpy as np
import pytest
import torch

from tests.helpers import write_video
from torchtrack.cli import main
from torchtrack.cli.main import COMMANDS, _parse, _parser_for
from torchtrack.detectors import Detections, Detector
from torchtrack.geometry.camera import camera_centres
from torchtrack.io import open_source
from torchtrack.io.rig import read_rig
from torchtrack.pipeline import settings
from torchtrack.simulation import Scenario, simulate

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CONFIGS = sorted((ROOT / "configs").glob("*.yaml"))
QUICK_COMMANDS = ("track", "detect", "eval", "report")
SLOW_FLAGS = ("--compile", "--show", "--device", "--embedder", "--method")  # each method has tests of its own
INPUT_FLAGS = ("--calibration", "--config", "--detections", "--detector", "--model", "--start")


def blocks(page, language, with_excused=True):
    """Return a page's blocks of code, each after as many empty lines as put it at its own line numbers."""
    text = page.read_text()
    found = re.finditer(rf"(<!-- not run: \S.*-->\s*)?^```(?:{language})\n((?s:.*?))^```", text, re.MULTILINE)
    return ["\n" * text.count("\n", 0, one.start(2)) + one[2] for one in found if with_excused or not one[1]]


def commands(page, with_excused=True):
    """Return the words of each shell command on a page, or in a config's comments, without variables and pipes."""
    if page.suffix == ".yaml":
        return [shlex.split(line) for line in re.findall(r"(?m)^#(?:.*: | +)(torchtrack .*)", page.read_text())]
    found = []
    for line in "".join(blocks(page, "sh|bash|shell", with_excused)).replace("\\\n", " ").split("\n"):
        for part in re.split(r" (?:&&|\|\|?) |; ", re.sub(r"(^|\s)#.*", "", line)):
            found.append(shlex.split(re.sub(r"^\s*(\w+=\S* +)*| (\d?>|&$).*", "", part.rstrip())))
    return [words for words in found if words]


def our_arguments(words):
    """Return what follows `torchtrack` in a command that starts it, also through torchrun or Python; or else None."""
    if "torchtrack" in words and words[0] in ("torchtrack", "torchrun", "python"):
        return words[words.index("torchtrack") + 1 :]
    return None


def by_name(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture(scope="module")
def samples(scene, tmp_path_factory):
    """The files that the manual supposes its reader to have, and a stand-in for the detector that it downloads."""
    folder = tmp_path_factory.mktemp("manual")
    simulate(folder, Scenario(cameras=2, people=3, seconds=1.5, fps=10, size=(320, 240), floor=(5, 6)))
    shutil.copytree(scene, folder / "runs/simulated")
    shutil.copytree(ROOT / "configs", folder / "configs")
    for name, own in {"street.mp4": "video.mp4", "gt.txt": "gt/gt.txt", "camera.yaml": "calibration.yaml"}.items():
        shutil.copy(scene / own, folder / name)
    known = {}
    for source in (open_source(path, given=True) for path in (scene, folder / "c0", folder / "c1")):
        for number, _, image in source.frames():
            rows, here = source.detections, source.detections.at(number)
            known[image[::4, ::4].tobytes()] = rows.boxes[here], rows.scores[here]

    class Recall(Detector):
        def __init__(self, name, min_score=0.05, max_overlap=0.6, mixed_precision=True):
            super().__init__(min_score, max_overlap)

        def candidates(self, images):
            found = [known[image.permute(1, 2, 0)[::4, ::4].numpy().tobytes()] for image in images]
            return Detections.pad(*([torch.tensor(one).float() for one in part] for part in zip(*found)))

    return folder, Recall


@pytest.fixture
def _as_a_reader(samples, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(samples[0], tmp_path / "home"))
    monkeypatch.setitem(settings._ADAPTERS, "hf", samples[1])


@by_name([page for page in PAGES if blocks(page, "python")])
@pytest.mark.usefixtures("_as_a_reader")
def test_the_programs_run(page):
    for program in blocks(page, "python"):
        compile(program, page, "exec")
    names = {"__name__": "__main__"}
    for program in blocks(page, "python", with_excused=False):
        exec(compile(program, page, "exec"), names)


@by_name([page for page in PAGES + CONFIGS if commands(page)])
def test_the_commands_are_understood(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    for words in commands(page):
        if (arguments := our_arguments(words)) is not None and "--help" not in arguments:
            # A config that is the reader's own cannot be opened.
            _parse(shlex.split(re.sub(r"--config (?!configs/)\S+", "", shlex.join(arguments))))
        elif words[:2] == ["python", "-m"]:
            assert find_spec(words[2]), words
        elif words[0] == "python" and "/" in words[1]:
            assert Path(words[1]).is_file(), words
        elif words[0] == "make":
            assert f"\n{words[1]}:" in Path("Makefile").read_text(), words


def is_quick(arguments):
    return bool(arguments) and arguments[0] in QUICK_COMMANDS and not set(SLOW_FLAGS) & set(arguments)


def has_its_inputs(arguments):
    sources = list(takewhile(lambda word: not word.startswith("-"), arguments[1:]))
    named = [value for flag, value in pairwise(arguments) if flag in INPUT_FLAGS and value != "given"]
    return all(Path(name).exists() for name in sources + named)


@by_name([page for page in PAGES if any(is_quick(our_arguments(words)) for words in commands(page))])
@pytest.mark.usefixtures("_as_a_reader")
def test_the_quick_commands_run_in_their_order(page):
    ran = set()
    for program, *arguments in commands(page, with_excused=False):
        if program == "torchtrack" and is_quick(arguments) and has_its_inputs(arguments):
            assert main(arguments) == 0, arguments
            ran.add(arguments[0])
    if page.name == "README.md":
        assert ran >= {"track", "eval"}
    elif not ran:
        pytest.skip("its commands need files that have no stand-in")


def test_every_flag_in_the_text_exists():
    flags = {flag for command in COMMANDS.values() for flag in _parser_for(command)._option_string_actions}
    scripts = "".join(path.read_text() for name in ("benchmarks", "train") for path in (ROOT / name).glob("*.py"))
    flags |= {"--version", *re.findall(r'"(--[\w-]+)', scripts)}
    for page in PAGES:
        named = re.findall(r"`(?:(?:torchtrack|track|detect|eval|train) [^`]*?)?(--[\w-]+)", page.read_text())
        assert set(named) - flags <= {word.partition("=")[0] for words in commands(page) for word in words}, page.name


@by_name(PAGES)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings]


def test_the_example_rig_and_settings_work(tmp_path):
    shutil.copytree(ROOT / "configs", tmp_path, dirs_exist_ok=True)
    for name in ("door", "stairs"):
        write_video(tmp_path / f"{name}.mp4", [np.zeros((90, 160, 3), np.uint8)] * 2, [0, 0.04])
    (tmp_path / "det").mkdir()
    (tmp_path / "det/det.txt").touch()
    door = read_rig(tmp_path / "rig.yaml").cameras[0].camera
    assert camera_centres(door).tolist() == pytest.approx([-3, -3, 4], abs=0.2)
    for config in ("fusion.yaml", "occupancy.yaml", "choice.yaml"):
        flags = ["--config", str(tmp_path / config), "--detector", "given", "--out", str(tmp_path / config[:-5])]
        assert main(["track", str(tmp_path / "rig.yaml"), *flags]) == 0

"""The manual's programs, links and example files."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import write_video
from torchtrack.cli import main
from torchtrack.geometry.camera import camera_centres
from torchtrack.io.rig import read_rig

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_the_programs_run(page, scene, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(scene, "runs/simulated")
    shutil.copytree(ROOT / "configs", "configs")
    for program in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(program.replace('"street.mp4"', '"runs/simulated", detector="given"'), {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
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
        flags = ["--config", str(tmp_path / config), "--detector", "given", "--out", str(tmp_path / "out")]
        assert main(["track", str(tmp_path / "rig.yaml"), *flags]) == 0

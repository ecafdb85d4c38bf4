import os
import subprocess
import sys
from pathlib import Path

from torchtrack.io import read_tracks


def test_the_built_package_tracks_outside_the_checkout(scene, tmp_path):
    target, root = tmp_path / "site", Path(__file__).parents[1]
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", target, root]
    subprocess.run(install, check=True, capture_output=True)
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(target)}, "check": True, "capture_output": True}
    where = subprocess.run([sys.executable, "-c", "import torchtrack; print(torchtrack.__file__)"], **options)
    assert where.stdout.decode().startswith(str(target))
    subprocess.run([target / "bin/torchtrack", "track", scene, "--detector", "given", "--out", "out"], **options)
    assert len(read_tracks(tmp_path / "out/plaza.txt").ids) > 200
    subprocess.run([target / "bin/torchtrack", "report", "out"], **options)  # its script and style are data files
    assert "<script" in (tmp_path / "out/report.html").read_text("utf-8")

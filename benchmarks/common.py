"""What the benchmarks share: where data and caches are, and how results are shown."""

import os
import subprocess
import tempfile
import venv
from pathlib import Path

import numpy as np
import torch
from rich import box
from rich.console import Console
from rich.table import Table

from torchtrack.cli.track import detect
from torchtrack.io import BoxRows
from torchtrack.metrics import evaluate
from torchtrack.pipeline.job import Job
from torchtrack.pipeline.outputs import Outputs

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "torchtrack"


def own_python(name: str) -> Path:
    """Return the interpreter of an environment that holds what benchmarks/NAME.txt lists, made on first use."""
    folder, wanted = CACHE / name, ROOT / "benchmarks" / f"{name}.txt"
    installed = folder / wanted.name
    if not installed.exists() or installed.read_text() != wanted.read_text():
        venv.create(folder, with_pip=True)
        subprocess.run([folder / "bin/pip", "install", "--quiet", "--requirement", wanted], check=True)
        installed.write_text(wanted.read_text())
    return folder / "bin/python"


def cached_detections(source: Path, name: str) -> Path:
    """Return a file of the default detector's boxes for a source, made on first use."""
    path = CACHE / "detections" / f"{name}.txt"
    if not path.exists():
        draft = path.with_suffix(".partial")
        detect([str(source)], out=str(draft), resume=True)
        draft.replace(path)
    return path


def track_and_score(rig: Path, truth: Path, radius: float, **options) -> dict[str, float]:
    """Run a rig as `torchtrack track` does, and score its ground.csv."""
    job = Job([rig], **options)
    with tempfile.TemporaryDirectory() as out:
        Outputs(job, Path(out)).run(job.load_networks())
        return evaluate(truth, out, radius)["COMBINED"]


def box_rows(rows: np.ndarray) -> BoxRows:
    """Wrap rows of frame, id and xyxy."""
    frames, ids = rows[:, :2].astype(np.int64).T
    return BoxRows(frames, ids, np.ascontiguousarray(rows[:, 2:6], dtype=float), np.ones(len(rows)), np.ones_like(ids))


def collect(frames) -> BoxRows:
    """Gather `TrackedFrame`s of one camera."""
    rows = [torch.column_stack([torch.full((len(one),), one.number), one.ids, one.boxes]) for one in frames]
    return box_rows(torch.cat(rows).numpy())


def print_table(title: str, header: list[str], rows: list[list]) -> None:
    """Print a table that can be pasted into Markdown."""
    table = Table(*header, box=box.MARKDOWN)
    for row in rows:
        table.add_row(*(f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in row))
    print(title)
    Console(width=200, markup=False).print(table)

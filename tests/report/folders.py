"""Make folders of results by hand, and read their reports."""

import csv

import numpy as np

from torchtrack.io.ground import GROUND_HEADER
from torchtrack.io.manifest import CameraRecord, Manifest, manifest_path, write_manifest
from torchtrack.report import write_report

FPS = 10
GATE = {"gate": [[0, -2], [0, 2]]}
SQUARE = {"square": [[-1, -1], [1, -1], [1, 1], [-1, 1]]}


def walk(*stops):
    """Return the frames and places of someone who goes straight from each (time, x, y) to the next."""
    times, x, y = np.array(stops, dtype=float).T
    frames = np.arange(round(times[0] * FPS), round(times[-1] * FPS) + 1)
    return np.column_stack([frames + 1, np.interp(frames / FPS, times, x), np.interp(frames / FPS, times, y)])


def rows_of(walks):
    return sorted((int(frame), index, x, y) for index, one in enumerate(walks, 1) for frame, x, y in one.tolist())


def on_floor(folder, *walks):
    folder.mkdir(parents=True, exist_ok=True)
    lines = (f"{frame},{who},{x:.4f},{y:.4f},{(frame - 1) / FPS:.3f},0,0,1\n" for frame, who, x, y in rows_of(walks))
    (folder / "ground.csv").write_text(GROUND_HEADER + "".join(lines))
    return folder


def in_image(folder, *walks, name="door", height=100, fps=FPS, frames=None, times=None, **fields):
    """Write a camera's boxes, which stand on the places of the `walks`, and the manifest of its run."""
    rows = rows_of(walks)
    manifest_path(folder, name).parent.mkdir(parents=True, exist_ok=True)
    lines = (f"{frame},{who},{x - 20:.2f},{y - height:.2f},40,{height},1,-1,-1,-1\n" for frame, who, x, y in rows)
    (folder / f"{name}.txt").write_text("".join(lines))
    frames = (rows[-1][0] if rows else 0) if frames is None else frames
    camera = CameraRecord(name, "", fps, [640, 480], None, False, f"{name}.txt", f".torchtrack/{name}.csv", frames)
    if times:
        (folder / camera.times).write_text("frame,time\n" + "".join(f"{frame},{time}\n" for frame, time in times))
    write_manifest(folder, Manifest(name, "track", {}, [], [camera], fps, frames=frames, **{"finished": True} | fields))
    return folder


def read_tables(folder):
    """Return each table's rows, with numbers as numbers and empty cells as None."""

    def value(cell):
        try:
            return float(cell)
        except ValueError:
            return cell or None

    return {
        path.stem: [
            {name: value(cell) for name, cell in row.items()}
            for row in csv.DictReader(path.read_text("utf-8-sig").splitlines())
        ]
        for path in (folder / "report").glob("*.csv")
    }


def tables(folder, **options):
    return read_tables(write_report(folder, **options).parent)


def column(rows, name):
    return [row[name] for row in rows]


def counts(folder, lines=GATE, **options):
    return {row["direction"]: row["count"] for row in tables(folder, lines=lines, **options)["lines"]}

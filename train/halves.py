"""Cut a sequence or a rig in two without changing a pixel: one half to learn from, and a later one to score."""

import shutil
from pathlib import Path

import av
import numpy as np

from benchmarks.common import CACHE


def halves(scene: Path) -> tuple[Path, Path]:
    """Return two folders like the `scene`'s own, made on first use. The frames of each count from 1."""
    earlier, later = (CACHE / "halves" / part / scene.name for part in ("earlier", "later"))
    if not later.exists():
        draft = later.with_suffix(".partial")
        for folder in (earlier, draft):
            shutil.copytree(scene, folder, ignore=_cut_files, copy_function=shutil.copyfile, dirs_exist_ok=True)
            folder.chmod(0o755)
        for video in scene.glob("*.mp4"):
            middle = _cut_video(video, earlier / video.name, draft / video.name)
        truth = next(path for path in (Path("gt/gt.txt"), Path("truth.csv")) if (scene / path).exists())
        (draft / truth).parent.mkdir(exist_ok=True)
        keep_later_rows(scene / truth, draft / truth, middle)
        draft.rename(later)
    return earlier, later


def keep_later_rows(table: Path, out: Path, middle: int) -> None:
    header = "frame,id,x,y" if table.suffix == ".csv" else ""
    rows = np.loadtxt(table, delimiter=",", skiprows=1 if header else 0)
    rows[:, 0] -= middle
    np.savetxt(out, rows[rows[:, 0] > 0], "%.10g", ",", header=header, comments="")


def _cut_files(_: str, names: list[str]) -> list[str]:
    return [name for name in names if not name.endswith((".xml", ".yaml"))]


def _cut_video(video: Path, *outs: Path) -> int:
    with av.open(video) as container:
        source = container.streams.video[0]
        frames = list(container.decode(source))
        middle = len(frames) // 2
        for out, part in zip(outs, (frames[:middle], frames[middle:])):
            with av.open(out, "w") as cut:
                stream = cut.add_stream("libx264", source.average_rate, options={"qp": "0", "preset": "ultrafast"})
                stream.width, stream.height, stream.pix_fmt = source.width, source.height, source.pix_fmt
                stream.codec_context.time_base, start = source.time_base, part[0].pts
                for frame in part:
                    frame.pts -= start
                    cut.mux(stream.encode(frame))
                cut.mux(stream.encode())
    return middle

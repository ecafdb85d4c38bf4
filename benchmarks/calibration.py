"""Self-calibration against published calibrations, and what its floor does for fusion.

python -m benchmarks.calibration [distances] [fusion]
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch

import torchtrack
from benchmarks.common import CACHE, DATA, cached_detections, collect, print_table
from torchtrack.geometry.camera import Camera, Projection, back_project, camera_centres
from torchtrack.io import open_source, read_camera, read_tracks
from torchtrack.io.files import write_text
from torchtrack.io.mot import format_rows
from torchtrack.io.rig import read_rig
from torchtrack.metrics import evaluate_boxes
from torchtrack.pipeline.settings import choose_device, detector_loader
from torchtrack.pipeline.survey import DETECTOR_FRAMES, sample
from torchtrack.workflows import calibrate

PETS = DATA / "video" / "PETS09-S2L1"
FIXED_CAMERAS = ("mot17-half/MOT17-02", "mot17-half/MOT17-09", "video/TUD-Stadtmitte")


def sampled_detections(video: Path, name: str) -> Path:
    """Return a file of the default detector's boxes in the frames that `calibrate` looks at, made on first use."""
    path, device = CACHE / "detections" / f"{name}-sampled.txt", choose_device(None)
    if not path.exists():
        found = sample(open_source(video), detector_loader(None, {})().to(device), device, DETECTOR_FRAMES)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(
            path, "".join(row for one in found for row in format_rows(one.frame.number, -1, one.boxes, one.scores))
        )
    return path


def distance_errors(found: Camera, published: Camera, places: np.ndarray) -> torch.Tensor:
    """Return the shares by which distances of 1 m or more are off, between true `places` (N, 2) that are in view."""
    points = torch.from_numpy(np.pad(places, [(0, 0), (0, 1)]))
    pixels, visible = Projection()(published, points)
    rows = visible.nonzero()[:: 1 + int(visible.sum()) // 500, 0]
    true, measured = (
        torch.pdist(points[rows]),
        torch.pdist(back_project(found, pixels[rows], torch.eye(2).double()).mean),
    )
    return (measured / true - 1)[true >= 1].abs()


def views() -> Iterator[tuple[str, Path, dict, Camera, np.ndarray]]:
    """Yield each view's name, its source and options, its published camera, and where people truly were."""
    camera, places = read_camera(PETS / "View_001.xml"), np.loadtxt(PETS / "gt/gt.txt", delimiter=",")[:, 7:9]
    yield PETS.name, PETS, {"detections": cached_detections(PETS, PETS.name), "frames": DETECTOR_FRAMES}, camera, places
    for name in ("terrace", "pets", "wildtrack"):
        places = np.loadtxt(DATA / "rigs" / name / "truth.csv", delimiter=",", skiprows=1)[:, 2:4]
        for view in read_rig(DATA / "rigs" / name / "rig.yaml").cameras:
            source, options = view.source, {"fps": view.source.fps, "size": view.source.size}
            if source.read_images:
                saved = sampled_detections(source.path, f"{name}-{source.name}")
                options = {"detections": saved, "frames": DETECTOR_FRAMES}
            yield f"{name} {source.name}", source.path, options, view.camera, places


def distances() -> None:
    rows = []
    for name, source, options, published, places in views():
        fit = calibrate(source, **options)
        errors = 100 * distance_errors(fit.camera, published, places)
        focal = f"{fit.values['focal']:.0f} ({published.focal.mean():.0f})" + " ?" * ("focal" in fit.undetermined)
        height = f"{fit.values['height']:.2f} ({camera_centres(published)[2]:.2f})"
        rows.append(
            [name, float(errors.median()), float(errors.quantile(0.9)), 100 * fit.distance_error, focal, height]
        )
    header = ["View", "Median", "90th percentile", "Stated", "Focal length, px", "Height, m"]
    print_table("Error of distances in %; published values in brackets; ? for not determined", header, rows)


def fusion() -> None:
    rows = []
    for folder in (PETS, *(DATA / name for name in FIXED_CAMERAS)):
        truth, row = read_tracks(folder / "gt/gt.txt"), [folder.name]
        for calibration in (None, "auto", *folder.glob("*.xml")):
            tracks = collect(torchtrack.track(folder, detector="given", calibration=calibration))
            scores = evaluate_boxes(truth, tracks).scores()
            row.append(" / ".join(f"{scores[name]:.1f}" for name in ("HOTA", "MOTA", "IDF1")))
        rows.append(row)
    print_table("fusion: HOTA / MOTA / IDF1", ["Sequence", "In the image", "Self-calibrated", "Published"], rows)


if __name__ == "__main__":
    torch.set_num_threads(1)
    warnings.simplefilter("ignore", torchtrack.InputWarning)
    for part in sys.argv[1:] or ("distances", "fusion"):
        {"distances": distances, "fusion": fusion}[part]()

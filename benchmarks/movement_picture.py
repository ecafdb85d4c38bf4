"""Draw each stage of the movement method on a simulated scene: python -m benchmarks.movement_picture"""

import math
import tempfile
from itertools import islice
from pathlib import Path

import numpy as np
import torch
from matplotlib.colors import hsv_to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from benchmarks.common import ROOT
from torchtrack import Tracker, track
from torchtrack.features.level_lines import line_votes
from torchtrack.io import load_detector, open_source
from torchtrack.simulation import Scenario, simulate
from torchtrack.trackers import MovementTracker, TargetState
from torchtrack.training import train_cascade

WIDTH, HEIGHT, FRAME = 384, 288, 45


def draw_boxes(panel, boxes, colour, width=1.0, labels=()) -> None:
    for left, top, right, bottom in boxes.tolist():
        panel.add_patch(Rectangle((left, top), right - left, bottom - top, fill=False, color=colour, linewidth=width))
    for (left, top, *_), label in zip(boxes.tolist(), labels):
        panel.text(left, top - 3, label, color=colour, fontsize=7, clip_on=True)


@torch.no_grad()
def draw(scene: Path, cascade: Path) -> Figure:
    step = MovementTracker(HEIGHT, WIDTH)
    tracker, watch = Tracker(step), load_detector(cascade).watch()
    for number, time, pixels in islice(open_source(scene).frames(), FRAME):
        image = torch.from_numpy(pixels).permute(2, 0, 1)
        if number == FRAME:  # a second look at the same time leaves the background as it is
            windows = watch.candidates(image, time).boxes[0]
            lines = step.features(tracker.state.background, image[None] / 255, torch.zeros(1))[1]
        found = watch(image, time)
        tracks = tracker.update(found.boxes[0], found.scores[0], time, frame=image)
    counts, turns = line_votes(lines.counts[0, 0]).numpy(), (lines.orientations[0, 0] / math.pi % 1).numpy()
    pictures = {
        "Frame": pixels,
        "S: moving level lines": counts,
        "O: their orientations": hsv_to_rgb(np.stack([turns, np.ones_like(turns), np.sqrt(counts)], 2)),
        "The cascade's windows, and merged": pixels,
        "Detection field": step.detection_field(*found, HEIGHT, WIDTH)[0],
        "Appearance field": tracker.state.corners[0].sqrt(),
        "Targets and their states": pixels,
        "Paths after the offline pass": pixels,
    }
    figure = Figure(figsize=(12, 5.1), layout="constrained")
    panels = figure.subplots(2, 4).flatten()
    for panel, (title, picture) in zip(panels, pictures.items()):
        panel.imshow(picture, cmap="gray_r")
        panel.set(title=title, xticks=[], yticks=[], xlim=(0, WIDTH), ylim=(HEIGHT, 0))
    draw_boxes(panels[3], windows, "orange", 0.2)
    draw_boxes(panels[3], found.boxes[0], "lime")
    names = [f"{one} {TargetState(state).name}" for one, state in zip(tracks.ids.tolist(), tracks.states.tolist())]
    draw_boxes(panels[6], tracks.boxes, "yellow", labels=names)
    frames = list(track(scene, method="movement", detector=str(cascade), offline=True))
    ids, boxes = (torch.cat([getattr(frame, name) for frame in frames]) for name in ("ids", "boxes"))
    for own in (boxes[ids == one] for one in ids.unique()):
        panels[7].plot((own[:, 0] + own[:, 2]) / 2, own[:, 3])
    return figure


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        learned, shown, cascade = (Path(scratch) / name for name in ("learned", "shown", "cascade.pt"))
        for folder, seed in ((learned, 1), (shown, 3)):
            simulate(folder, Scenario(people=5, seconds=6, fps=10, size=(WIDTH, HEIGHT), floor=(7, 6), seed=seed))
        train_cascade(learned, out=cascade, stages=7, samples=1500)
        draw(shown, cascade).savefig(ROOT / "docs" / "movement.jpg", dpi=110)


if __name__ == "__main__":
    main()

"""A training run at a glance."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from torchtrack.io.drawing import draw_detections, tile
from torchtrack.io.files import replace_atomically
from torchtrack.io.heads import hide_heads
from torchtrack.io.images import read_image
from torchtrack.io.labels import LabelledImage
from torchtrack.io.video import Image
from torchtrack.training.detection.judging import Judged
from torchtrack.training.detection.splits import spread_over
from torchtrack.training.run import Run


def draw_summary(run: Run, judged: Sequence[tuple[LabelledImage, Judged]] = ()) -> None:
    """Save the run's picture: its losses and validation figures by step, above a few of the `judged` images."""
    examples = tile([_example(*one, run.blur) for one in spread_over(judged, 4)], 1500) if judged else None
    height = 0 if examples is None else 12 * examples.shape[0] / examples.shape[1]
    figure = Figure(figsize=(12, 3.5 + height), layout="constrained")
    layout = [["train", "val"]] + ([["examples"] * 2] if height else [])
    panels = figure.subplot_mosaic(layout, height_ratios=[3.5, height][: len(layout)])  # type: ignore[arg-type]
    for name in {name: None for row in run.rows for name in row if "/" in name and name != "train/rate"}:
        part, _, label = name.partition("/")
        steps, values = zip(*((row["step"], row[name]) for row in run.rows if name in row))
        panels[part].plot(steps, values, "o-" if part == "val" else "-", label=label, linewidth=1)
    for part, title in {"train": "Training", "val": "Validation"}.items():
        panels[part].set(title=title, xlabel="step")
        if panels[part].lines:
            panels[part].legend(frameon=False)
    if examples is not None:
        panels["examples"].imshow(examples)
        panels["examples"].set_title("Labels in white; detections with their scores")
        panels["examples"].set_axis_off()
    with replace_atomically(run.picture) as draft:
        figure.savefig(draft, dpi=110)


def _example(image: LabelledImage, found: Judged, blur: bool) -> Image:
    pixels = read_image(image.path)
    if blur:
        pixels = hide_heads(pixels, np.vstack([image.people, found.boxes]), image.ignored)
    return draw_detections(pixels, found.boxes, found.scores, image.people)

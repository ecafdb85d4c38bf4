"""A training run at a glance."""

from matplotlib.figure import Figure

from torchtrack.io.files import replace_atomically
from torchtrack.io.video import Image
from torchtrack.training.run import Run


def draw_summary(run: Run, examples: Image | None = None, caption: str = "") -> None:
    """Save the run's picture: its losses and validation figures by step, above an image of `examples`."""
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
        panels["examples"].set_title(caption)
        panels["examples"].set_axis_off()
    with replace_atomically(run.picture) as draft:
        figure.savefig(draft, dpi=110)

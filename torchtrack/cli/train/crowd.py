"""`torchtrack train crowd`."""

from typing import Any

from torchtrack.cli.train.budget import Budget, report


def train_crowd(
    data: list[str],
    *,
    out: str,
    minutes: float | None = None,
    side: int = 10,
    frames: int = 10,
    states: int = 8,
    threshold: float = 0.3,
    iterations: int = 10,
    refine: int = 0,
    fps: float | None = None,
    blur: bool = False,
    trainer: dict[str, Any] | None = None,
) -> None:
    """Learn how the crowd moves before one fixed camera, for --method crowd.

    Args:
        data: Videos, image folders or MOTChallenge sequence folders of that camera. No labels are needed.
        out: The file for the model. The log and a picture of the predicted flow go into a folder beside it.
        minutes: A budget. A video that does not fit into it is read in part.
        side: A cuboid's width and height in pixels.
        frames: A cuboid's length.
        states: The most hidden states for one place in the image.
        threshold: The divergence from every known state at which a motion pattern founds a new one.
        iterations: The most steps of EM.
        refine: Passes of gradient steps after EM, which also move the states' patterns.
        fps: The frame rate of a source that carries no times; 25 unless given.
        blur: Hide the heads in the run's picture.
        trainer: Any option of Lightning's Trainer, as --trainer.accelerator cpu.
    """
    settings = {name: value for name, value in locals().items() if name not in ("data", "minutes")}
    budget = Budget(minutes)
    from torchtrack.training import crowd

    report(out, "For each place in the image", crowd.train_crowd(*data, minutes=budget.left, **settings))

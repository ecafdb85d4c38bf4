"""`torchtrack train cascade`."""

from typing import Any

from torchtrack.cli.train.budget import Budget, report


def train_cascade(
    data: list[str],
    *,
    out: str,
    minutes: float | None = None,
    val: list[str] | None = None,
    stages: int = 23,
    input_size: int = 288,
    grey: bool = False,
    images: int = 400,
    samples: int = 4000,
    seed: int = 0,
    blur: bool = False,
    trainer: dict[str, Any] | None = None,
) -> None:
    """Fit the boosted cascade, a detector for fixed cameras without a neural network.

    Args:
        data: MOTChallenge folders from fixed cameras. COCO JSON files and YOLO folders serve too, as stills.
        out: The file for the best cascade. The last checkpoint, the log and a picture go into a folder beside it.
            The same command resumes a run that was stopped.
        minutes: A limit, at which it stops with the stages that it has.
        val: Data to validate on. Without it, each data set's own, or else its last tenth.
        stages: The most to fit. It stops earlier when no false window is left.
        input_size: A frame whose shorter side is longer is shrunk to this. People must be 24 pixels tall there.
        grey: Do without the colour texton space.
        images: The most to learn from. Each takes about 2 MB of memory.
        samples: Windows of either class for each stage.
        seed: The same seed and number of stages give the same cascade.
        blur: Hide the heads in the run's picture.
        trainer: Any option of Lightning's Trainer. A step is a stage.
    """
    settings = {name: value for name, value in locals().items() if name not in ("data", "minutes", "val", "grey")}
    budget = Budget(minutes)
    from torchtrack.training.cascade import train

    figures = train.train_cascade(*data, minutes=budget.left, val=val or (), colour=not grey, **settings)
    report(out, "On the validation images", figures)

"""`torchtrack train tracker`."""

from typing import Any

from torchtrack.cli.train.budget import Budget, report


def train_tracker(
    data: list[str],
    *,
    out: str,
    minutes: float | None = None,
    val: list[str] | None = None,
    method: str = "fusion",
    model: str | None = None,
    detector: str | None = None,
    every: int = 1,
    fps: float | None = None,
    streams: int = 40,
    window: int = 10,
    learning_rate: float = 0.07,
    trainer: dict[str, Any] | None = None,
) -> None:
    """Fit the tracker's noise, costs and life cycle to sequences with truth.

    Args:
        data: MOTChallenge sequence folders with gt/gt.txt, or folders of them.
        out: The file for the best parameters, which --model takes. The last checkpoint, the log and a picture go into
            a folder beside it. The same command resumes a run that was stopped.
        minutes: The budget, to which the schedule fits itself. Without it, 300 steps.
        val: Sequences to choose the best parameters on. Without them, the data itself.
        method: Whose parameters: fusion; or bayes, whose places and classifiers are grown at once.
        model: A file with the parameters to start from. Without it, the built-in ones.
        detector: Whose boxes to fit for. Without it, a sequence's det/det.txt, or else the default detector's.
        every: Fit for a frame rate that is this many times lower than the data's.
        fps: The frame rate of a sequence that does not state one; 25 unless given.
        streams: Places in the data that are tracked at once.
        window: Frames that each gradient runs back through.
        learning_rate: Adam's peak, as a share of each parameter.
        trainer: Any option of Lightning's Trainer, as --trainer.max_steps 1000 or '{max_steps: 1000}'.
    """
    settings = {name: value for name, value in locals().items() if name not in ("data", "minutes", "val")}
    budget = Budget(minutes)
    from torchtrack import workflows

    figures = workflows.train_tracker(*data, minutes=budget.left, val=val or (), **settings)
    title = "On the validation sequences" if val else "On the sequences that it was fitted to"
    report(out, title, figures, logged=method == "fusion")

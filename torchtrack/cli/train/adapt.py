"""`torchtrack adapt`."""

from typing import Any

from torchtrack.cli.train.budget import Budget, report


def adapt(
    sources: list[str],
    *,
    out: str,
    minutes: float = 15.0,
    detector: str | None = None,
    detections: str | None = None,
    fps: float | None = None,
    student: str = "field",
    backbone: str = "small",
    input_size: int | None = None,
    from_scratch: bool = False,
    seed: int = 0,
    device: str | None = None,
    blur: bool = False,
    trainer: dict[str, Any] | None = None,
) -> None:
    """Make a fast detector for your cameras, from video without labels.

    Args:
        sources: Videos, image folders, MOTChallenge sequence folders or rig files. One detector learns them all.
        out: The file for the detector. The labels, the last checkpoint, the log and a picture go into a folder beside
            it. The same command resumes a run that was stopped.
        minutes: For labelling and training together.
        detector: The teacher: hf:MODEL, torchvision:MODEL, a checkpoint file or given. Without it,
            hf:facebook/detr-resnet-50.
        detections: A file of the teacher's boxes, to use in its place.
        fps: The frame rate of a source that carries no times; 25 unless given.
        student: field, or cascade, which needs a fixed camera and no neural network.
        backbone: The field detector's: small, or a timm model's name.
        input_size: The shorter side of the student's images. Without it, as small as the scene's people allow.
        from_scratch: Do without the backbone's pretrained weights.
        seed: Of the training.
        device: Where the teacher runs, such as cpu or cuda:1. Without it, CUDA where there is one.
        blur: Hide the heads in the run's picture.
        trainer: Any option of Lightning's Trainer, as --trainer.devices 4 or '{devices: 4}'.
    """
    settings = {name: value for name, value in locals().items() if name not in ("sources", "minutes")}
    budget = Budget(minutes)
    from torchtrack import workflows

    figures = workflows.adapt(*sources, minutes=budget.left or 0.0, **settings)
    report(out, "Agreement with the teacher, on frames not trained on", figures)

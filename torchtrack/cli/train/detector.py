"""`torchtrack train detector`."""

from typing import Any

from torchtrack.cli.train.budget import Budget, report


def train_detector(
    data: list[str],
    *,
    out: str,
    minutes: float | None = None,
    val: list[str] | None = None,
    detector: str = "field",
    backbone: str = "resnet18.a1_in1k",
    from_scratch: bool = False,
    input_size: int | None = None,
    width: int = 32,
    crop_size: int | None = None,
    batch_size: int | None = None,
    learning_rate: float | None = None,
    zoom: float = 1.7,
    val_images: int | None = None,
    seed: int = 0,
    blur: bool = False,
    trainer: dict[str, Any] | None = None,
) -> None:
    """Train a detector of people on labelled images.

    Args:
        data: COCO JSON files, YOLO folders or MOTChallenge folders, in any mix.
        out: The file for the best detector. The last checkpoint, the log and a picture go into a folder beside it.
            The same command resumes a run that was stopped.
        minutes: The budget, to which the schedule fits itself. 20, unless --trainer limits the steps or epochs.
        val: Data to validate on. Without it, each data set's own, or else its last tenth.
        detector: field, torchvision:MODEL, or a checkpoint file to fine-tune.
        backbone: The field detector's: a timm model's name, or small for real time on a CPU.
        from_scratch: Do without pretrained weights.
        input_size: An image whose shorter side is longer is shrunk to this; 576 unless given.
        width: The channels of the field detector's neck.
        crop_size: The side of the crops that it learns from; 224 on a CPU and 384 on a GPU, unless given.
        batch_size: Crops in a step, for each process; 8 on a CPU and 32 on a GPU, unless given.
        learning_rate: AdamW's peak; 0.002 for a new field detector and less for any other, unless given.
        zoom: Crops are up to this many times larger or smaller than the detector will see them.
        val_images: The most images to validate on; 40 on a CPU and 5,000 on a GPU, unless given.
        seed: The same seed and number of steps give the same weights.
        blur: Hide the heads in the run's picture.
        trainer: Any option of Lightning's Trainer, as --trainer.devices 4 or '{devices: 4, max_epochs: 50}'.
    """
    settings = {name: value for name, value in locals().items() if name not in ("data", "minutes", "val")}
    budget = Budget(minutes)
    from torchtrack import training

    figures = training.train_detector(*data, minutes=budget.left, val=val or (), **settings)
    report(out, "On the validation images", figures)

"""A detector's training and validation steps."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import kornia.augmentation as K
import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader

from torchtrack.detectors.trainable import TrainableDetector
from torchtrack.errors import InputError
from torchtrack.io.checkpoints import Checkpoint
from torchtrack.io.labels import Labels
from torchtrack.metrics.detection import Verdicts
from torchtrack.training.detection.crops import Batch, Crops
from torchtrack.training.detection.judging import Judged, WholeImages, fit_calibration, judge, recalibrated
from torchtrack.training.fit import Task

_BACKBONE_RATE = 0.3  # of the learning rate, for pretrained weights


@dataclass(frozen=True)
class Recipe:
    """See `train_detector`."""

    batch_size: int
    crop_size: int
    learning_rate: float
    zoom: float
    pretrained: bool
    seed: int

    def __post_init__(self) -> None:
        for name, least in {"batch_size": 2, "crop_size": 64, "learning_rate": 1e-12, "zoom": 1, "seed": 0}.items():
            if not least <= getattr(self, name) < 2**63:
                raise InputError(f"{name} must be at least {least:g}, not {getattr(self, name)}")


class DetectorTask(Task):
    monitor = "val/AP"

    def __init__(
        self, detector: TrainableDetector, labels: Labels, recipe: Recipe, cutouts: Sequence[np.ndarray] = ()
    ) -> None:
        super().__init__()
        self.detector, self.labels, self.recipe, self.cutouts = detector, labels, recipe, cutouts
        self.batch_size, self.seed, self.epoch_length = recipe.batch_size, recipe.seed, len(labels.train)
        self.judged: dict[int, Judged] = {}  # of the latest validation
        self.colours = nn.Sequential(
            K.RandomChannelShuffle(p=0.2),
            K.RandomGrayscale(p=0.1),
            K.ColorJitter(brightness=0.35, contrast=0.35, saturation=0.4, p=0.8),
            K.RandomGaussianBlur((3, 3), (0.3, 1.5), p=0.1),
        )
        self._stem = _stem(detector) if recipe.pretrained else nn.ModuleList()
        self._stem.requires_grad_(False)
        self._start_scale = detector.score_scale.clone()
        detector.min_score = 0.005  # AP counts the weakest boxes too
        self.to(memory_format=torch.channels_last).train()

    def train(self, mode: bool = True) -> "DetectorTask":
        super().train(mode)
        self._stem.eval()
        return self

    def checkpoint(self) -> Checkpoint:
        return Checkpoint.of(self.detector, **self.detector.arguments())

    def configure_optimizers(self) -> torch.optim.Optimizer:
        groups: dict[tuple[bool, bool], list[nn.Parameter]] = {}
        for name, parameter in self.detector.named_parameters():
            if parameter.requires_grad:
                gentle = self.recipe.pretrained and "backbone" in name
                groups.setdefault((gentle, parameter.dim() > 1), []).append(parameter)
        rate = self.recipe.learning_rate
        settings = [
            {"params": parameters, "lr": rate * (_BACKBONE_RATE if gentle else 1), "weight_decay": 0.05 * decays}
            for (gentle, decays), parameters in groups.items()
        ]
        return torch.optim.AdamW(settings, betas=(0.9, 0.99), foreach=True)

    def train_dataloader(self) -> DataLoader[Batch]:
        sizes = (self.batch_size, self.recipe.crop_size, self.detector.input_size, getattr(self.detector, "tallest", 0))
        crops = Crops(self.labels.train, *sizes, self.recipe.zoom, self.cutouts)
        return DataLoader(crops, batch_size=None, sampler=self.batch_seeds(), **self._loading())

    def val_dataloader(self) -> DataLoader[tuple[int, Tensor]]:
        count, processes = len(self.labels.validation), self.trainer.world_size
        # Every process gets as many, or it would wait for ever. An image that is judged twice counts once.
        own = [index % count for index in range(self.global_rank, -(-count // processes) * processes, processes)]
        return DataLoader(WholeImages(self.labels.validation), batch_size=None, sampler=own, **self._loading())

    def _loading(self) -> dict[str, Any]:
        """On a CPU, a process that loads would take its core from those that compute."""
        on_gpu = self.device.type == "cuda"
        workers = min(8, (os.cpu_count() or 1) // self.trainer.num_devices) if on_gpu else 0
        return {"num_workers": workers, "pin_memory": on_gpu}

    def training_step(self, batch: Batch) -> Tensor:
        torch.manual_seed(batch.seed)
        with torch.no_grad(), torch.autocast(self.device.type, enabled=False):
            images = self.colours(batch.images.to(self.detector.score_scale.dtype) / 255)
        losses = self.detector.losses(images, batch.targets)
        loss = torch.stack(list(losses.values())).sum()
        self.log_dict({f"train/{name}": value.detach() for name, value in {"loss": loss, **losses}.items()})
        return loss

    def on_validation_epoch_start(self) -> None:
        self.judged = {}
        self.detector.score_scale.copy_(self._start_scale)

    def validation_step(self, batch: tuple[int, Tensor]) -> None:
        index, pixels = batch
        self.judged[index] = judge(self.detector, pixels, self.labels.validation[index])

    def on_validation_epoch_end(self) -> None:
        gathered = {index: one for part in self.from_all_processes(self.judged) for index, one in part.items()}
        verdicts = Verdicts.join([gathered[index].verdicts for index in sorted(gathered)])
        slope, offset = fit_calibration(verdicts)
        self.detector.score_scale.mul_(slope)[1] += offset
        self.judged = {i: one._replace(scores=recalibrated(one.scores, slope, offset)) for i, one in gathered.items()}
        figures = verdicts._replace(scores=recalibrated(verdicts.scores, slope, offset)).figures()
        self.log_dict({f"val/{name}": value for name, value in figures.items()})


def _stem(detector: nn.Module) -> nn.ModuleList:
    """Return the first convolution and its norm. They are the same for any task, and the dearest layers to train."""
    layers = [module for module in detector.modules() if next(module.parameters(recurse=False), None) is not None]
    return nn.ModuleList(layers[:2] if isinstance(layers[1], nn.BatchNorm2d) else layers[:1])

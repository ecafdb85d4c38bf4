"""Train by gradient steps for as long as a budget allows."""

from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule, Trainer

from torchtrack.io.checkpoints import Checkpoint
from torchtrack.training.run import DEFAULT_MINUTES, NEVER, Run
from torchtrack.training.trainer import make_trainer, quiet_lightning

_WARM_UP, _DECAY = 0.04, 0.6  # shares of the run


class Task(LightningModule):
    """What `fit` trains. It logs "train/..." and "val/..." figures, and its training loader has no end.

    All chance in a batch comes from its seed in `batch_seeds`, which is what makes a resumed run exact.
    """

    monitor: str  # the figure whose highest value marks the best module
    epoch_length: int  # samples, for the Trainer's `max_epochs`
    batch_size: int
    seed: int
    run: Run

    def checkpoint(self) -> Checkpoint:
        raise NotImplementedError

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(self.checkpoint().entry())  # so that the last checkpoint loads as the best does

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        """Set the learning rate: a short rise, a plateau, and a straight fall that ends with the budget."""
        progress = self.run.progress
        share = min(0.1 + progress / _WARM_UP, 1.0, (1 - progress) / _DECAY)
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = group.setdefault("peak_lr", group["lr"]) * share
        self.log("train/rate", share)

    def from_all_processes(self, own: Any) -> list[Any]:
        gathered = [own] * self.trainer.world_size
        if len(gathered) > 1:
            torch.distributed.all_gather_object(gathered, own)
        return gathered

    def batch_seeds(self) -> "BatchSeeds":
        return BatchSeeds(self.run, self.seed, self.global_rank)


class BatchSeeds:
    """A sampler: a seed for each batch from the run's next one on, which differs between processes."""

    def __init__(self, run: Run, seed: int, rank: int) -> None:
        self.run, self.seed, self.rank = run, seed, rank

    def __iter__(self) -> Iterator[int]:
        for number in count(self.run.batches):
            yield int(np.random.SeedSequence([self.seed, self.rank, number]).generate_state(1)[0])


def fit(task: Task, run: Run, resume: bool, options: Mapping[str, Any], **defaults: Any) -> Trainer:
    """Train until the `run`'s minutes or the steps or epochs in the Trainer's parsed `options` are used up."""
    task.run, options = run, dict(options)
    epochs = options.pop("max_epochs", None) or -1
    if run.minutes is None and epochs < 0 and options.get("max_steps", -1) < 0:
        run.minutes = DEFAULT_MINUTES
    if "val_check_interval" in options:
        run.validations = None
    own = {
        "max_epochs": -1,
        "val_check_interval": NEVER,
        "check_val_every_n_epoch": None,
        "num_sanity_val_steps": 0,
        "use_distributed_sampler": False,
        "default_root_dir": run.folder,
        "callbacks": [run],
    }
    with quiet_lightning():
        trainer = make_trainer(options, **own | defaults)
        if epochs > 0 and trainer.max_steps < 0:
            samples_a_step = task.batch_size * trainer.world_size * trainer.accumulate_grad_batches
            trainer.fit_loop.epoch_loop.max_steps = max(1, epochs * task.epoch_length // samples_a_step)
        trainer.fit(task, ckpt_path=run.last if resume else None, weights_only=True)
    return trainer

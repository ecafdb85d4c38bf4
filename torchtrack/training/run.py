"""A training run's files and clock: when to validate, save and stop."""

import csv
import io
import logging
import math
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, Trainer

from torchtrack.errors import InputError
from torchtrack.io.checkpoints import Checkpoint, load_tensors, save_checkpoint
from torchtrack.io.files import prepare_outputs, write_text

logger = logging.getLogger(__name__)

DEFAULT_MINUTES = 20.0
NEVER = 2**62  # batches between validations
_STEPS_A_ROW = 5  # of the log
_SAVE_INTERVAL = 30.0  # seconds
_VALIDATION_SHARE = 0.01  # of the budget, for each
_CLOSING_SHARE = 0.02  # of the budget, for the last checkpoint and the picture


class Run(Callback):
    """Fit a `Task` into a budget, and keep its best module in `out` and all else in a folder beside that.

    Make this first, as the clock starts with it. The same run, made again after it was stopped, goes on from its last
    checkpoint, and the time that it had used counts.

    Args:
        out: The file for the best module.
        minutes: The budget, or None where the Trainer's options set one.
        blur: Hide the heads in its picture.
    """

    def __init__(self, out: Path, minutes: float | None, blur: bool = False) -> None:
        if minutes is not None and not 0 < minutes < math.inf:
            raise InputError(f"minutes must be a positive number, not {minutes}")
        self.out, self.minutes, self.blur = out, minutes, blur
        self.folder = out.with_name(f"{out.stem}-run")
        self.last, self.table, self.picture = (
            self.folder / name for name in ("last.ckpt", "metrics.csv", "summary.png")
        )
        self.validations: int | None = 4  # spread evenly; None leaves them to the Trainer
        self.identity: dict[str, Any] = {}
        self.batches, self.progress, self.finished = 0, 0.0, False
        self.leads = True  # of several processes, one writes the files
        self.rows: list[dict[str, float]] = []
        self.best: dict[str, float] = {}
        self._start = time.monotonic()
        self._earlier = self._stepped = self._saved = self._validating = self._validation_cost = 0.0

    @property
    def seconds(self) -> float:
        return self._earlier + time.monotonic() - self._start

    def prepare(self, inputs: Iterable[Path]) -> None:
        """Check that the outputs can be written, and that none is among the `inputs`."""
        prepare_outputs([self.out, self.last], inputs)

    def claim(self, identity: dict[str, Any], inputs: Iterable[Path] = ()) -> bool:
        """Tell whether an unfinished run with this `identity` is there to resume."""
        self.prepare(inputs)
        self.identity = identity
        state = self._stored()
        if state.get("finished", True):
            return False
        if changed := [name for name, value in identity.items() if state["identity"].get(name) != value]:
            raise InputError(
                f"{self.last}: is of an unfinished run with other {changed[0]}; delete it, or choose another --out"
            )
        return True

    def has_finished(self) -> bool:
        """Tell whether the folder is that of an earlier run which came to its end."""
        return bool(self._stored().get("finished"))

    def add_seconds(self, seconds: float) -> None:
        """Count time that an earlier attempt spent before its first checkpoint."""
        self._earlier += seconds

    def start_from(self, scores: dict[str, float], checkpoint: Checkpoint) -> None:
        """Let the module as it is before training stand as the best, until another beats its `scores`."""
        self.best = scores
        self.rows.append({"step": 0, "minutes": self.seconds / 60, **scores})
        save_checkpoint(self.out, checkpoint)

    def state_dict(self) -> dict[str, Any]:
        names = ("identity", "batches", "progress", "finished", "rows", "best", "seconds", "_validation_cost")
        return {name: getattr(self, name) for name in names}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        state = dict(state_dict)
        self._earlier = state.pop("seconds")
        vars(self).update(state)

    def on_train_start(self, trainer: Trainer, task: Any) -> None:
        self.leads = trainer.is_global_zero
        self._stepped = self._saved = trainer.strategy.broadcast(self.seconds)
        if not self.batches and self.minutes and self.seconds > 45 * self.minutes and trainer.is_global_zero:
            logger.warning("preparing took %.1f minutes, most of the budget; give more --minutes", self.seconds / 60)
        if self.batches and trainer.is_global_zero:
            logger.info("%s: resuming at step %d, %.0f%% done", self.last, trainer.global_step, 100 * self.progress)

    def on_train_batch_end(self, trainer: Trainer, task: Any, *_: Any) -> None:
        self.batches += 1
        if self.validations is not None:
            trainer.val_check_batch = NEVER
        if self.batches % trainer.accumulate_grad_batches:
            return
        # Every process must take the same decisions, or some would wait for ever.
        now, before = trainer.strategy.broadcast(self.seconds), self.progress
        self._advance(trainer, now)
        if trainer.global_step % _STEPS_A_ROW == 0:
            self._record(trainer, "train/")
        if self.progress >= 1:
            trainer.should_stop = True  # which validates once more
        elif self._validation_is_due(before):
            trainer.val_check_batch = 1
        elif now - self._saved > _SAVE_INTERVAL:
            self._saved = now
            _check_weights(task)
            self._save(trainer)
            self._tell(trainer, _metrics(trainer, "train/"))

    def on_validation_start(self, trainer: Trainer, task: Any) -> None:
        _check_weights(task)
        self._validating = self.seconds
        if self.validations is not None:
            trainer.val_check_batch = NEVER

    def on_validation_end(self, trainer: Trainer, task: Any) -> None:
        if trainer.sanity_checking:
            return
        self._validation_cost = trainer.strategy.broadcast(self.seconds - self._validating)
        scores = self._record(trainer, "val/")
        self._tell(trainer, scores)
        if not self.best or scores[task.monitor] >= self.best[task.monitor]:
            self.best = scores
            if trainer.is_global_zero:
                save_checkpoint(self.out, task.checkpoint())
        if trainer.state.fn == "fit" and not trainer.should_stop:
            self._save(trainer)

    def on_train_end(self, trainer: Trainer, task: Any) -> None:
        if not self.best and trainer.is_global_zero:  # validation was switched off
            save_checkpoint(self.out, task.checkpoint())
        self.finished = True
        self._save(trainer)

    def _stored(self) -> dict[str, Any]:
        return load_tensors(self.last).get("callbacks", {}).get(self.state_key, {}) if self.last.exists() else {}

    def _advance(self, trainer: Trainer, now: float) -> None:
        """Move `progress` on by the share of the remaining time that this step took, or to that of the steps."""
        if self.minutes is not None:
            left = 60 * self.minutes * (1 - _CLOSING_SHARE) - self._validation_cost - self._stepped
            self.progress += (1 - self.progress) * min(1.0, (now - self._stepped) / max(left, 1e-9))
            self.progress = 1.0 if now - self._stepped >= left else self.progress
        if trainer.max_steps > 0:
            self.progress = max(self.progress, trainer.global_step / trainer.max_steps)
        self._stepped = now

    def _validation_is_due(self, before: float) -> bool:
        """Validate at even shares of the run. Under a budget, if that proves dear, only once before the end."""
        if not self.validations or int(self.progress * self.validations) == int(before * self.validations):
            return False
        return self.minutes is None or self._validation_cost < _VALIDATION_SHARE * 60 * self.minutes

    def _record(self, trainer: Trainer, prefix: str) -> dict[str, float]:
        metrics = _metrics(trainer, prefix)
        self.rows.append({"step": trainer.global_step, "minutes": self.seconds / 60, **metrics})
        return metrics

    def _tell(self, trainer: Trainer, metrics: dict[str, float]) -> None:
        if trainer.is_global_zero:
            figures = ", ".join(f"{name} {value:.3g}" for name, value in metrics.items())
            logger.info("%3.0f%%, step %d: %s", 100 * self.progress, trainer.global_step, figures)

    def _save(self, trainer: Trainer) -> None:
        trainer.save_checkpoint(self.last, weights_only=False)
        if trainer.is_global_zero:
            table = io.StringIO()
            writer = csv.DictWriter(table, list({name: None for row in self.rows for name in row}), lineterminator="\n")
            writer.writeheader()
            writer.writerows({name: f"{value:.7g}" for name, value in row.items()} for row in self.rows)
            write_text(self.table, table.getvalue())


def _check_weights(task: Any) -> None:
    if any(parameter.isnan().any() for parameter in task.parameters()):
        raise InputError("training diverged: the weights hold NaN; try a lower learning rate, and another --out")


def _metrics(trainer: Trainer, prefix: str) -> dict[str, float]:
    return {name: float(value) for name, value in trainer.callback_metrics.items() if name.startswith(prefix)}

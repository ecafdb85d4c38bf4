"""Gradient descent through the unrolled step."""

import copy
from collections.abc import Sequence
from itertools import count
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils import _pytree as pytree

from torchtrack.io.checkpoints import Checkpoint
from torchtrack.io.mot import BoxRows
from torchtrack.metrics import Tally, evaluate_boxes
from torchtrack.tensors import grow, inference_view
from torchtrack.trackers import FusionTracker
from torchtrack.trackers.holder import step_with_room
from torchtrack.training.fit import Task
from torchtrack.training.tracking.loss import Followed, TrackingLoss
from torchtrack.training.tracking.tape import Recording, Tape


class Unrolled(nn.Module):
    """Run streams along a tape. Each starts afresh wherever a recording does."""

    def __init__(self, step: FusionTracker) -> None:
        super().__init__()
        self.loss = TrackingLoss(step)

    def forward(self, past: Followed, fresh: Followed, frames: list[Tape]) -> tuple[Followed, dict[str, Tensor]]:
        parts = []
        for first, seen, truth in frames:
            if first.any():
                past = pytree.tree_map(lambda new, old: _where(first, new, old), fresh, past)  # noqa: B023
            past, losses = self.loss(past, seen, truth)
            parts.append(losses)
        people = torch.stack([(frame.truth.ids > 0).sum() for frame in frames]).sum().clamp_min(1)
        return past, {name: torch.stack([part[name] for part in parts]).sum() / people for name in parts[0]}


class TrackerTask(Task):
    """Truncated backpropagation through time: `streams` run around the tape, `window` frames in each step.

    What is learned is a change to each parameter: an offset for a bias, and for any other a factor. So variances stay
    positive, and one learning rate suits values from 1e-7 to 17.
    """

    monitor = "val/HOTA"

    def __init__(
        self,
        step: FusionTracker,
        train: Sequence[Recording],
        validation: Sequence[Recording],
        streams: int,
        window: int,
        learning_rate: float,
    ) -> None:
        super().__init__()
        self.unrolled = Unrolled(step.requires_grad_(False))
        self.changes = nn.ParameterList(torch.zeros_like(parameter) for parameter in step.parameters())
        self.tape, self.validation = Tape.of(train), validation
        self.streams, self.window, self.learning_rate = streams, window, learning_rate
        self.batch_size, self.epoch_length = streams * window, len(self.tape.first)
        self.slots = max(recording.most_tracks for recording in train) + 4
        self._carried: list[Tensor] | None = None

    def train(self, mode: bool = True) -> "TrackerTask":
        return super().train(False)  # the step decides hard throughout

    def fitted_values(self) -> dict[str, Tensor]:
        values = {}
        for (name, start), change in zip(self.unrolled.loss.step.named_parameters(), self.changes):
            pace = 2 if name.endswith(("bias", "noise", "variance")) else 1  # a variance is a square
            values[name] = start + pace * change if name.endswith("bias") else start * torch.exp(pace * change)
        return values

    def fitted_step(self) -> FusionTracker:
        step = copy.deepcopy(self.unrolled.loss.step)
        step.load_state_dict(self.fitted_values())
        return step

    def checkpoint(self) -> Checkpoint:
        return Checkpoint.of(self.fitted_step())

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["streams"] = self.from_all_processes(self._carried)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._carried = checkpoint["streams"][self.global_rank % len(checkpoint["streams"])]

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.changes, self.learning_rate, betas=(0.9, 0.98), foreach=True)

    def train_dataloader(self) -> Any:
        length, places = len(self.tape.first), torch.arange(self.streams) + self.global_rank / self.trainer.world_size
        starts = (places * length / self.streams).long()
        for number in count(self.run.batches):
            yield [self.tape.at((starts + number * self.window + frame) % length) for frame in range(self.window)]

    def val_dataloader(self) -> Any:
        return [0]

    def training_step(self, frames: list[Tape]) -> Tensor:
        looks = self.tape.seen.embeddings
        fresh = self.unrolled.loss.init_state(self.streams, self.slots, 0 if looks is None else looks.size(2))
        leaves, structure = pytree.tree_flatten(fresh)
        past = pytree.tree_unflatten([leaf.to(self.device) for leaf in self._carried or leaves], structure)
        values = {f"loss.step.{name}": value for name, value in self.fitted_values().items()}
        past, losses = torch.func.functional_call(self.unrolled, values, (past, fresh, frames))
        self._carried = [leaf.detach() for leaf in pytree.tree_leaves(past)]
        loss = losses["pairing"] + losses["boxes"]
        self.log_dict({f"train/{name}": value.detach() for name, value in {"loss": loss, **losses}.items()})
        # Without frames, looks play no part, and their parameters must still count as used.
        return loss + 0 * torch.cat([change.flatten() for change in self.changes]).sum()

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        for change in self.changes:
            change.grad.nan_to_num_(0, 0, 0)

    def validation_step(self, _: int) -> None:
        figures = score_recordings(self.fitted_step(), self.validation).scores()
        self.log_dict({f"val/{name}": figures[name] for name in ("HOTA", "MOTA", "IDF1")}, batch_size=1)


@torch.inference_mode()
def score_recordings(step: FusionTracker, recordings: Sequence[Recording]) -> Tally:
    """Track the recordings as one batch, and score them."""
    tape, view, device = Tape.of(recordings), inference_view(step), step.noise.device
    starts, lengths = tape.first.nonzero()[:, 0], torch.tensor([len(one.numbers) for one in recordings])
    sizes = {
        "batch": len(recordings),
        "embedding_size": 0 if tape.seen.embeddings is None else tape.seen.embeddings.size(2),
    }
    state, rows = step.init_state(**sizes), []
    for frame in range(int(lengths.max())):
        seen = tape.at(starts + lengths.clamp_max(frame + 1) - 1).seen
        seen = pytree.tree_map_only(Tensor, lambda field: field.to(device), seen)
        state, slots = step_with_room(
            view, state, seen, seen.scores.numel(), lambda old, slots: grow(old, step.init_state(slots=slots, **sizes))
        )
        stream, slot = (slots.reported.cpu() & (frame < lengths).unsqueeze(1)).nonzero().unbind(1)
        found = (slots.ids.cpu()[stream, slot], slots.boxes.cpu()[stream, slot])
        rows.append(torch.column_stack([stream, torch.full_like(stream, frame), *found]).double().numpy())
    table, tallies = np.vstack(rows), []
    for index, recording in enumerate(recordings):
        own = table[table[:, 0] == index]
        numbers, ids = np.take(recording.numbers, own[:, 1].astype(int)), own[:, 2].astype(np.int64)
        tracks = BoxRows(numbers, ids, own[:, 3:], np.ones(len(own)), np.ones_like(ids))
        tallies.append(evaluate_boxes(recording.truth, tracks))
    return sum(tallies[1:], tallies[0])


def _where(streams: Tensor, chosen: Tensor, other: Tensor) -> Tensor:
    return torch.where(streams.view(-1, *[1] * (chosen.dim() - 1)), chosen, other)

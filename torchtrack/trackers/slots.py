"""The life of a track, in a fixed number of slots: birth, confirmation, loss and death."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.tensors import add_constants, exportable, scalar


@exportable
class Slots(NamedTuple):
    free: Tensor  # (B, 1, K) bool
    confirmed: Tensor  # (B, 1, K) bool
    ids: Tensor  # (B, 1, K) from 1; 0 until a track is confirmed
    evidence: Tensor  # (B, 1, K) log-odds that the track is a person
    unseen: Tensor  # (B, 1, K) seconds since it was last detected
    last_id: Tensor  # (B, 1, 1)


class SlotLifeCycle(nn.Module):
    """Weigh the evidence for each track, as in a sequential probability ratio test (Wald 1945).

    Detections add evidence and misses take it away. A track gets its id once the evidence passes 0, so ids count
    people without gaps. An unconfirmed track dies when the evidence sinks to a floor, a confirmed one only when it
    has gone unseen for too long. A step calls `age`, matches, calls `admit`, and then calls the module.

    Args:
        max_unseen: Seconds for which a lost person keeps their id.
    """

    max_unseen: Tensor
    least_birth_evidence: Tensor
    least_evidence: Tensor
    zero: Tensor

    def __init__(self, max_unseen: float = 3.0) -> None:
        super().__init__()
        add_constants(self, max_unseen=max_unseen, least_birth_evidence=-1.7, least_evidence=-2.2, zero=0)
        self.most_evidence = scalar(12.0)
        self.unconfirmed_miss = scalar(-4.5)
        self.confirmed_miss = scalar(-1.35)

    @torch.jit.export
    def init_state(self, batch: int, slots: int) -> Slots:
        zeros = self.most_evidence.new_zeros(batch, 1, slots)
        return Slots(zeros == 0, zeros > 0, zeros.long(), zeros, zeros.clone(), zeros.new_zeros(batch, 1, 1).long())

    @torch.jit.export
    def age(self, slots: Slots, dt: Tensor) -> Slots:
        """Let `dt` (B, 1, 1) seconds pass, and free the slots whose time or evidence has run out."""
        unseen = slots.unseen + dt
        doubted = (slots.evidence <= self.least_evidence) > slots.confirmed
        free = slots.free | doubted | (unseen > self.max_unseen)
        return Slots(
            free, slots.confirmed > free, slots.ids.masked_fill(free, 0), slots.evidence, unseen, slots.last_id
        )

    @torch.jit.export
    def admit(self, slots: Slots, newcomers: Tensor) -> Tensor:
        """Give the lowest free slots to the `newcomers` (B, D, 1) whose evidence is enough: booleans (B, D, K).

        Those beyond the free slots are left out, so the caller keeps a slot spare.
        """
        wanted = newcomers > self.least_birth_evidence
        queue, places = wanted.cumsum(1, dtype=newcomers.dtype), slots.free.cumsum(2, dtype=newcomers.dtype)
        return queue.masked_fill(~wanted, -1.0) == places * slots.free

    def forward(self, slots: Slots, dt: Tensor, detected: Tensor, support: Tensor) -> Slots:
        """Weigh one frame.

        Args:
            slots: After `age`.
            dt: (B, 1, 1) seconds.
            detected: (B, 1, K) bool: the track was matched, or the free slot was given to a newcomer.
            support: (B, 1, K) where detected: a newcomer's evidence, or what a match adds in a second.
        """
        change = torch.where(
            detected, support, torch.where(slots.confirmed, self.confirmed_miss, self.unconfirmed_miss)
        )
        # A detector repeats its mistakes from frame to frame, so twice the frames are less than twice the evidence.
        evidence = torch.where(slots.free, support, torch.addcmul(slots.evidence, dt.clamp_max(0.5).sqrt(), change))
        evidence = evidence.clamp(self.least_evidence, self.most_evidence)
        promoted = (detected & (evidence > self.zero)) > slots.confirmed
        numbers = slots.last_id + promoted.cumsum(2)
        ids, unseen = torch.where(promoted, numbers, slots.ids), slots.unseen.masked_fill(detected, 0.0)
        return Slots(slots.free > detected, slots.confirmed | promoted, ids, evidence, unseen, numbers.narrow(2, -1, 1))

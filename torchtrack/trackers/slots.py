"""The life of a track, in a fixed number of slots: birth, confirmation, loss and death."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.tensors import exportable, parameter


@exportable
class Slots(NamedTuple):
    alive: Tensor  # (B, K) bool
    ids: Tensor  # (B, K) from 1; 0 until a track is confirmed
    evidence: Tensor  # (B, K) log-odds that the track is a person
    unseen: Tensor  # (B, K) seconds since it was last detected
    last_id: Tensor  # (B, 1)


class SlotLifeCycle(nn.Module):
    """Weigh the evidence for each track, as in a sequential probability ratio test (Wald 1945).

    Detections add evidence and misses take it away. A track gets its id once the evidence passes 0, so ids count
    people without gaps. An unconfirmed track dies when the evidence sinks to a floor, a confirmed one only when it
    has gone unseen for too long.

    Args:
        max_unseen: Seconds for which a lost person keeps their id.
    """

    def __init__(self, max_unseen: float = 3.6) -> None:
        super().__init__()
        self.max_unseen = max_unseen
        self.least_birth_evidence = -2.1
        self.least_evidence = -2.5
        self.most_evidence = parameter(8.4)
        self.opening_bonus = parameter(1.1)  # until a stream has its first person, nobody is the worse for a guess
        self.unconfirmed_miss = parameter(-0.8)
        self.confirmed_miss = parameter(-0.2)
        # A detector repeats its mistakes from frame to frame, so twice the frames are less than twice the evidence.
        self.pace_exponent = parameter(0.57)

    @torch.jit.export
    def init_state(self, batch: int, slots: int) -> Slots:
        zeros = self.most_evidence.new_zeros(batch, slots)
        return Slots(zeros.to(torch.bool), zeros.long(), zeros, zeros.clone(), zeros.new_zeros(batch, 1).long())

    @torch.jit.export
    def age(self, slots: Slots, dt: Tensor) -> Slots:
        """Let `dt` (B, 1) seconds pass, before the tracks are matched."""
        unseen = slots.unseen + dt
        alive = slots.alive & (unseen < self.max_unseen)
        return Slots(alive, slots.ids * alive, slots.evidence, unseen, slots.last_id)

    def forward(self, slots: Slots, dt: Tensor, seen: Tensor, support: Tensor, newcomers: Tensor) -> tuple[Slots, Tensor]:
        """Weigh one frame's matches, and put new tracks in the lowest free slots.

        Args:
            slots: After `age`.
            dt: (B, 1) seconds.
            seen: (B, K) in [0, 1]: whether each track was matched.
            support: (B, K), the evidence that its match gives at 25 frames/s; 0 without one.
            newcomers: (B, D), the evidence that a new track on each detection would start with; very low for those
                that are taken. Newcomers beyond the free slots are left out, so keep one slot spare.

        Returns:
            The slots, and (B, K, D) booleans for which detection was born in which slot.
        """
        confirmed = slots.ids > 0
        miss = torch.where(confirmed, self.confirmed_miss, self.unconfirmed_miss)
        pace = (25.0 * dt.clamp(1e-4, 0.5)).pow(self.pace_exponent)
        evidence = torch.addcmul(slots.evidence, pace, torch.addcmul(support + miss, miss, seen, value=-1.0))
        alive = confirmed | (slots.alive & (evidence > self.least_evidence))

        newcomers = torch.where(slots.last_id > 0, newcomers, newcomers + self.opening_bonus)
        wanted = newcomers > self.least_birth_evidence
        place = (~alive).cumsum(1).masked_fill(alive, -1)
        births = place.unsqueeze(2) == (wanted.cumsum(1) * wanted).unsqueeze(1)
        born = births.any(2)
        evidence = torch.where(born, (births * newcomers.unsqueeze(1)).sum(2), evidence)
        evidence = torch.minimum(evidence, self.most_evidence).clamp_min(self.least_evidence)
        alive = alive | born

        promoted = (alive & (evidence > 0)) > confirmed
        numbers = slots.last_id + promoted.cumsum(1)
        unseen = slots.unseen.masked_fill(born | (seen > 0.5), 0.0)
        return Slots(alive, torch.where(promoted, numbers, slots.ids), evidence, unseen, numbers[:, -1:]), births

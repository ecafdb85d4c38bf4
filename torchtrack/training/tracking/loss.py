"""A tracking loss: HOTA's gains and losses, as expected if each of the step's decisions were a little uncertain.

The derivation is ours. The unit is one person, found exactly, in one frame.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.filters import match, sinkhorn
from torchtrack.geometry import pairwise_iou
from torchtrack.trackers import FusionTracker, Observation, SlotTracks
from torchtrack.trackers.fusion.image import FusionState
from torchtrack.training.tracking.tape import Truth

_PAIRING_TEMPERATURE = 1.0
_REPORTING_TEMPERATURE = 0.3
_FALSE_COST = 0.6  # of a box on nobody
_RIVAL_COST = 0.4  # of a needless new track
_LONG_UNSEEN = 0.3  # seconds, after which a missed pairing is a break for good
_MERGE_CHANCE = 0.2  # that a wrong pairing is never mended


class Followed(NamedTuple):
    """The step's state, and whom each of its K slots really follows."""

    state: FusionState
    person: Tensor  # (B, K) the true id that most of its detections have (Boyer and Moore's vote); 0 for none
    frames: Tensor  # (B, K) that person's lead in the vote
    peak: Tensor  # (B, K) its highest evidence so far; it has an id once that is above 0


class TrackingLoss(nn.Module):
    """Take a step of a `FusionTracker`, and say what its decisions cost.

    The step decides hard, as it will in use, so the states that it learns from are those that it will meet. Gradients
    reach its parameters, and the detections' boxes and scores, through every earlier step whose state is attached.
    """

    def __init__(self, step: FusionTracker) -> None:
        super().__init__()
        self.step = step

    def init_state(self, batch: int, slots: int = 32, embedding_size: int = 0) -> Followed:
        state = self.step.init_state(batch, slots, embedding_size)
        zeros = state.slots.evidence.squeeze(1)
        return Followed(state, zeros.long(), zeros.clone(), zeros.clone())

    def forward(self, past: Followed, seen: Observation, truth: Truth) -> tuple[Followed, dict[str, Tensor]]:
        """Return the new state and the losses, each summed over the batch."""
        state, tracks, gain, cover = self._watched_step(past.state, seen)
        owner = truth.owners.gather(1, tracks.detections.clamp_min(0)) * (tracks.detections >= 0)
        agrees, differs = (owner > 0) & (owner == past.person), (owner > 0) & (owner != past.person)
        frames = (past.frames + agrees - differs.long()) * ~tracks.born
        changes = tracks.born | (differs & (frames <= 0))
        person, frames = torch.where(changes, owner, past.person), torch.where(changes, 1.0 * (owner > 0), frames)
        evidence = state.slots.evidence.squeeze(1)
        now = Followed(state, person, frames, torch.where(tracks.born, evidence, past.peak.maximum(evidence)))
        shown = cover.squeeze(1) > self.step.least_cover
        losses = {"pairing": _pairing_loss(past, gain, seen, truth), "boxes": _box_loss(now, tracks, shown, truth)}
        return now, losses

    def _watched_step(self, state: FusionState, seen: Observation) -> tuple[FusionState, SlotTracks, Tensor, Tensor]:
        """Also return the gain of each pair and each slot's hidden share, which the step keeps to itself."""
        inner: list[Tensor] = []

        def keep_gain(_: nn.Module, inputs: tuple[Tensor]) -> tuple[Tensor]:
            inner.append(inputs[0])
            return (inputs[0] if self.step.training else inputs[0].detach(),)

        with (
            self.step.assignment.register_forward_pre_hook(keep_gain),
            self.step.occlusion.register_forward_hook(lambda _, inputs, cover: inner.append(cover)),
        ):
            state, tracks = self.step(state, seen)
        return state, tracks, inner[0], inner[1]


def _pairing_loss(past: Followed, gain: Tensor, seen: Observation, truth: Truth) -> Tensor:
    """Breaking a track between a frames and b more costs HOTA about ab / (a + b), as does joining two people's."""
    with torch.no_grad():
        before, after = past.frames.unsqueeze(1), truth.remaining.unsqueeze(2)
        stake = before * after / (before + after).clamp_min(1)
        owner, person = truth.owners.unsqueeze(2), past.person.unsqueeze(1)
        nearness = pairwise_iou(seen.boxes, truth.boxes) @ (truth.ids.unsqueeze(2) == person).to(gain.dtype)
        # A strong box that no track takes starts a rival.
        strength = (seen.scores.logit(1e-3) - 1).sigmoid().unsqueeze(2)
        unseen = past.state.slots.unseen + seen.dt.view(-1, 1, 1)
        chance = 0.1 + (unseen / _LONG_UNSEEN).clamp_max(1)
        right = 1 + chance * stake * strength
        # A box that is not the person's own may still be near enough to them to be better than none.
        wrong = 3 * nearness - 1 - _MERGE_CHANCE * stake * (1 - 2 * nearness).relu()
        worth = torch.where(owner == person, right, wrong) * (person > 0) + _RIVAL_COST * strength
        best = (worth * (gain > -1e3)).amax(2).relu().sum()
    return best - (sinkhorn(gain, _PAIRING_TEMPERATURE, 4) * worth).sum()


def _box_loss(now: Followed, tracks: SlotTracks, shown: Tensor, truth: Truth) -> Tensor:
    """HOTA averages over all thresholds of overlap, so a reported box earns its overlap."""
    alive, overlap = ~now.state.slots.free.squeeze(1), pairwise_iou(tracks.boxes, truth.boxes)
    with torch.no_grad():
        own = now.person.unsqueeze(2) == truth.ids.unsqueeze(1)
        credit = torch.where(own | (now.person == 0).unsqueeze(2), 1.0, 0.4) * (truth.ids > 0).unsqueeze(1)
        pairs = credit * match(overlap * credit * (alive * (1 + 2 * tracks.reported)).unsqueeze(2), 0, 2)
        on_distractor = (overlap * (truth.ids < 0).unsqueeze(1)).amax(2) > (overlap * pairs).sum(2).clamp_min(0.5)
    worth = (1 + _FALSE_COST) * (overlap * pairs).sum(2) - _FALSE_COST
    if_hidden = torch.sigmoid(tracks.scores.logit(1e-6) / _REPORTING_TEMPERATURE) * shown
    reported = torch.sigmoid(now.peak / _REPORTING_TEMPERATURE) * torch.where(tracks.detections >= 0, 1.0, if_hidden)
    # Whether a lost person is found again is decided later than gradients reach, so their prediction counts now.
    waiting = (alive & (tracks.detections < 0) & (now.person > 0)) * now.frames / (now.frames + 10)
    foreseen = (waiting * (overlap * own).sum(2)).sum()
    return (truth.ids > 0).sum() - (reported * worth * (alive & ~on_distractor)).sum() - foreseen

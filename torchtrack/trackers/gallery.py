"""Give someone who comes back the id that they had, by their looks."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.filters import match
from torchtrack.tensors import exportable
from torchtrack.trackers.slots import Slots


@exportable
class Portraits(NamedTuple):
    """The last R people who had an id, each in the place `id % R`."""

    ids: Tensor  # (B, R, 1); 0 in an empty place
    templates: Tensor  # (B, R, E)
    unseen: Tensor  # (B, R, 1) seconds


class Gallery(nn.Module):
    """Keep portraits beyond their tracks' lives, and offer their ids to young tracks.

    Someone who enters is cut off by the image's border at first, so a track has some time to be recognised. If it has
    a new id by then, it changes to the old one.

    Args:
        memory: Seconds for which someone who left can get their id back.
        places: How many portraits are kept.
        youth: Seconds from its birth in which a track can be recognised.
    """

    def __init__(self, memory: float = 60.0, places: int = 128, youth: float = 2.0) -> None:
        super().__init__()
        self.memory = memory
        self.places = places
        self.youth = youth

    @torch.jit.export
    def init_state(self, templates: Tensor) -> Portraits:
        """Return an empty gallery for slots with `templates` (B, K, E)."""
        zeros = templates.new_zeros(templates.size(0), self.places, 1)
        return Portraits(zeros.long(), templates.new_zeros(templates.size(0), self.places, templates.size(2)), zeros)

    def forward(
        self, portraits: Portraits, slots: Slots, age: Tensor, templates: Tensor, likeness: Tensor, dt: Tensor
    ) -> tuple[Portraits, Slots]:
        """Recognise young tracks, then renew the portraits of those in view.

        Args:
            portraits: From the last step.
            slots: After this step's life cycle.
            age: (B, 1, K) seconds since each track's birth.
            templates: (B, K, E) the slots' looks.
            likeness: (B, R, K), positive where a slot looks enough like a portrait.
            dt: (B, 1, 1) seconds.
        """
        unseen = portraits.unseen + dt
        in_view = slots.confirmed & (slots.unseen == 0)
        owners = (portraits.ids == slots.ids) & slots.confirmed
        # Two who were seen at the same time are not one person.
        absent = (portraits.ids > 0) & (unseen < self.memory) & ~(owners & in_view).any(2, keepdim=True)
        possible = absent & (unseen > age + dt / 2) & in_view & (age < self.youth)
        recognised = match(likeness * possible, 0, 2) > 0
        returned = recognised.any(1, keepdim=True)
        replaced = (owners & recognised.any(2, keepdim=True)).any(1, keepdim=True)
        ids = torch.where(returned, (recognised * portraits.ids).sum(1, keepdim=True), slots.ids).masked_fill(
            replaced, 0
        )
        slots = Slots(
            slots.free | replaced, slots.confirmed > replaced, ids, slots.evidence, slots.unseen, slots.last_id
        )

        places = torch.arange(self.places, device=ids.device).unsqueeze(1)
        claims = ((ids % self.places == places) & in_view) * ids
        newest = claims.amax(2, keepdim=True)
        renewed = newest > 0
        sitter = ((claims == newest) & renewed).to(templates.dtype)
        given_up = (owners & returned).any(2, keepdim=True)
        return Portraits(
            torch.where(renewed, newest, portraits.ids.masked_fill(given_up, 0)),
            torch.where(renewed, sitter @ templates, portraits.templates),
            unseen.masked_fill(renewed, 0.0),
        ), slots

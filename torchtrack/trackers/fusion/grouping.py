"""Sort the boxes of all cameras into people."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.filters import Assignment
from torchtrack.tensors import exportable, is_exporting, scalar
from torchtrack.trackers.fusion.gaussians import Fit, compare, dual, widen


@exportable
class Groups(NamedTuple):
    members: Tensor  # (B, C, D, G) weights: at most one box from each camera for a group, and one group for a box
    places: Tensor  # (B, 5, G) the Gaussian that a group's boxes give together


class ViewGrouping(nn.Module):
    """Cluster the boxes' footings, under the rule that a camera sees a person once.

    Each group starts at a known person's predicted place, or at one of the best boxes that those leave over. In each
    round, every camera assigns its boxes to where the *other* cameras put the groups, and the views are then fused by
    their uncertainty. No box is compared with all others, so the work is linear in the cameras.

    Args:
        newcomers: How many left-over boxes are tried as new groups in a step. Any more wait for the next.
    """

    def __init__(self, newcomers: int = 48) -> None:
        super().__init__()
        self.newcomers = newcomers
        self.fit = Fit(bias=2.0, weight=3.0, tail=4.0, vagueness=0.4)
        self.assignment = Assignment(refinements=1, rounds=2)
        self.quality_weight = scalar(0.5)
        self.company_weight = scalar(1.0)  # a box prefers a group that other cameras see, so no person is split in two
        self.newcomer_bias = scalar(-1.5)
        self.newcomer_variance = scalar(1.0)
        self.doubt = scalar(2.0)  # a box without trust weighs 1 / (1 + doubt) in the fusion

    def forward(self, footings: Tensor, quality: Tensor, known: Tensor, known_bias: Tensor) -> Groups:
        """Group the boxes.

        Args:
            footings: (B, C, 5, D) Gaussians.
            quality: (B, C, D) log-odds; very low for padding.
            known: (B, 5, K), where known people are expected.
            known_bias: (B, K) added to their gains; very low for a slot that is to start no group.
        """
        if footings.size(3) == 0:
            return Groups(quality.new_zeros(quality.size(0), quality.size(1), 0, known.size(2)), known)
        information = dual(footings) / (1 + self.doubt * torch.sigmoid(-quality)).unsqueeze(2)
        box_gain = (self.quality_weight * quality).clamp_max(1.0).unsqueeze(3)
        trust = quality.sigmoid()
        # Cameras take turns to change their minds: two that did so at once would swap their mistakes for ever.
        odd = (torch.arange(footings.size(1), device=footings.device) % 2 == 1).view(1, -1, 1, 1)

        prior, bias = dual(known), known_bias
        members = self._assign(self.fit(footings, known.unsqueeze(1)) + box_gain + bias[:, None, None])
        members = torch.where(
            odd, self._reassign(footings, information, trust, box_gain, prior, bias, members), members
        )

        seeds, seed_members, seed_bias = self._seed(footings, quality.masked_fill(members.sum(3) > 0.5, -1e4))
        prior, bias = torch.cat([prior, dual(widen(seeds, self.newcomer_variance))], 2), torch.cat([bias, seed_bias], 1)
        members = torch.cat([members, seed_members], 3)
        members = torch.where(
            odd, members, self._reassign(footings, information, trust, box_gain, prior, bias, members)
        )
        members = torch.where(
            odd, self._reassign(footings, information, trust, box_gain, prior, bias, members), members
        )
        members = self._reassign(footings, information, trust, box_gain, prior, bias, members)
        # The trace of the prior gives an empty group a place.
        return Groups(members, dual((information @ members).sum(1) + 1e-4 * prior))

    def _assign(self, gain: Tensor) -> Tensor:
        return self.assignment(gain.flatten(0, 1)).view_as(gain)

    def _reassign(
        self,
        footings: Tensor,
        information: Tensor,
        trust: Tensor,
        box_gain: Tensor,
        prior: Tensor,
        bias: Tensor,
        members: Tensor,
    ) -> Tensor:
        own, own_trust = information @ members, trust.unsqueeze(2) @ members
        others = dual(prior.unsqueeze(1) + (own.sum(1, keepdim=True) - own))
        company = (own_trust.sum(1, keepdim=True) - own_trust + 1.0).log()
        return self._assign(
            self.fit(footings, others) + box_gain + (self.company_weight * company + bias[:, None, None])
        )

    def _seed(self, footings: Tensor, quality: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Start groups at the surest boxes, but not where a surer one from another camera does."""
        batch, cameras, _, boxes = footings.shape
        everything = footings.transpose(1, 2).flatten(2)
        sureness = quality.flatten(1).clamp_max(2.0) - (everything[:, 2] + everything[:, 4]).log()
        if is_exporting():  # a graph cannot take fewer seeds where there are fewer boxes
            sureness = nn.functional.pad(sureness, [0, self.newcomers], value=-1e5)
        sureness, index = sureness.sort(dim=1, descending=True, stable=True)
        sureness, index = sureness[:, : self.newcomers], index[:, : self.newcomers].clamp_max(cameras * boxes - 1)
        seeds = everything.gather(2, index.unsqueeze(1).expand(-1, 5, -1))
        camera = torch.div(index, boxes, rounding_mode="floor")
        same_person = (compare(seeds, seeds)[0] < 6.0) & (camera.unsqueeze(1) != camera.unsqueeze(2))
        wanted = (sureness > -1e3) > same_person.triu(1).any(1)
        members = (
            torch.arange(cameras * boxes, device=index.device).unsqueeze(1) == index.unsqueeze(1)
        ) & wanted.unsqueeze(1)
        bias = torch.where(wanted, self.newcomer_bias, -1e4)
        return seeds, members.to(footings.dtype).view(batch, cameras, boxes, -1), bias

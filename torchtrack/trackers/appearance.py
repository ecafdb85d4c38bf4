"""Remember how each track looks, and say how well a detection agrees."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.tensors import exportable, scalar


@exportable
class Looks(NamedTuple):
    templates: Tensor  # (B, K, E) unit vectors; zeros where nothing is known
    # (B, 2, 2): for the same person and for different people, the summed similarity and the number of pairs
    similarities: Tensor


class AppearanceMemory(nn.Module):
    """A running template for each slot, compared by cosine similarity.

    Similarities are measured against what the stream has shown for the same person and for different people. So a
    colour histogram, where strangers reach 0.8, and a re-identification network, where they stay near 0, both work
    without a threshold.

    Args:
        memory: Seconds in which those statistics fade to 1/e.
    """

    def __init__(self, memory: float = 10.0) -> None:
        super().__init__()
        self.memory = memory
        self.template_memory = scalar(2.1)
        self.weight = scalar(2.4)
        self.tolerance = scalar(0.26)  # the share of the way from "same" to "different" at which looks are neutral
        self.worst_mismatch = scalar(2.2)

    @torch.jit.export
    def init_state(self, batch: int, slots: int, embedding_size: int) -> Looks:
        return Looks(self.weight.new_zeros(batch, slots, embedding_size), self.weight.new_zeros(batch, 2, 2))

    def forward(
        self, looks: Looks, embeddings: Tensor, pairs: Tensor, trust: Tensor, dt: Tensor
    ) -> tuple[Looks, Tensor]:
        """`compare`, then `update` with no births."""
        no_births = torch.zeros_like(pairs)
        return self.update(looks, embeddings, pairs, no_births, trust, dt), self.compare(looks, embeddings)

    @torch.jit.export
    def compare(self, looks: Looks, embeddings: Tensor) -> Tensor:
        """Return the evidence (B, D, K) that each of `embeddings` (B, D, E) shows each track; 0 where unknown."""
        similarity, known = self._similarity(looks, embeddings)
        same_sum, same_count, other_sum, other_count = looks.similarities.view(-1, 4, 1, 1).unbind(1)
        same = same_sum / (same_count + 1e-6)
        other = (other_sum + same - 0.25) / (other_count + 1.0)  # a guess stands in until two people have met
        mismatch = torch.minimum((same - similarity) / (same - other).clamp_min(0.05), self.worst_mismatch)
        return known * (self.tolerance - mismatch) * (self.weight * same_count / (same_count + 1.0))

    @torch.jit.export
    def update(
        self, looks: Looks, embeddings: Tensor, pairs: Tensor, births: Tensor, trust: Tensor, dt: Tensor
    ) -> Looks:
        """Learn from the matched `pairs` and the `births`, weights (B, D, K), as far as `trust` (B, D, 1) allows."""
        similarity, known = self._similarity(looks, embeddings)
        kinds = torch.stack([pairs, pairs.sum(1, keepdim=True) - pairs], 1) * (known * trust).unsqueeze(1)
        observed = torch.stack([(kinds * similarity.unsqueeze(1)).sum([2, 3]), kinds.sum([2, 3])], 2)
        similarities = torch.addcmul(observed, looks.similarities, torch.exp(dt / -self.memory))

        taken = torch.addcmul(births, pairs * trust, -torch.expm1(-dt / self.template_memory)).transpose(1, 2)
        templates = torch.baddbmm(looks.templates * (1.0 - taken.sum(2, keepdim=True)), taken, embeddings)
        return Looks(F.normalize(templates, dim=2, eps=1e-6), similarities)

    def _similarity(self, looks: Looks, embeddings: Tensor) -> tuple[Tensor, Tensor]:
        """Return the cosines (B, D, K), and whether both sides of each are known."""
        known = (embeddings.square().sum(2) > 0.5).unsqueeze(2) & (looks.templates.square().sum(2) > 0.5).unsqueeze(1)
        return torch.bmm(embeddings, looks.templates.transpose(1, 2)), known

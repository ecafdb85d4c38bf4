"""The particle filter: K filters for each of B streams, each with P particles of S numbers."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.tensors import exportable


@exportable
class Particles(NamedTuple):
    """P weighted guesses at the state of each of K slots."""

    states: Tensor  # (B, K, P, S)
    log_weights: Tensor  # (B, K, P), normalised


def systematic_indices(weights: Tensor, offset: Tensor) -> Tensor:
    """Draw P indices by `weights` (..., P) at even steps from one `offset` (...) in [0, 1) (Kitagawa 1996)."""
    count = weights.size(-1)
    marks = (torch.arange(count, device=weights.device, dtype=weights.dtype) + offset.unsqueeze(-1)) / count
    return torch.searchsorted(weights.cumsum(-1), marks).clamp_max(count - 1)


def moments(particles: Particles) -> tuple[Tensor, Tensor]:
    """Return the weighted mean and variance, each (B, K, S)."""
    weights = particles.log_weights.exp().unsqueeze(2)
    mean = weights @ particles.states
    return mean.squeeze(2), (weights @ (particles.states - mean).square()).squeeze(2)


class ParticleFilter(nn.Module):
    """Weigh particles by a likelihood and resample them. The caller moves them between steps, by any model.

    Resampling is systematic. In training mode it is soft (Karkus, Hsu and Lee 2018): it draws from a mixture with the
    uniform distribution and corrects by importance weights, through which gradients reach the earlier likelihoods.
    The module starts in evaluation mode.

    Args:
        softness: The uniform distribution's share of that mixture.
    """

    def __init__(self, softness: float = 0.3) -> None:
        super().__init__()
        self.softness = softness
        self.eval()

    def forward(self, particles: Particles, log_likelihood: Tensor, offset: Tensor) -> tuple[Particles, Tensor, Tensor]:
        """Return the resampled particles, and the posterior's mean and variance from before resampling."""
        weighed = self.weigh(particles, log_likelihood)
        mean, variance = moments(weighed)
        return self.resample(weighed, offset), mean, variance

    @torch.jit.export
    def weigh(self, particles: Particles, log_likelihood: Tensor) -> Particles:
        return Particles(particles.states, (particles.log_weights + log_likelihood).log_softmax(2))

    @torch.jit.export
    def resample(self, particles: Particles, offset: Tensor) -> Particles:
        """`offset` (B, K) is uniform in [0, 1)."""
        states, log_weights = particles
        proposal = log_weights.exp()
        if self.training:
            proposal = (1 - self.softness) * proposal + self.softness / log_weights.size(2)
        index = systematic_indices(proposal.detach(), offset)
        correction = (log_weights - proposal.log()).gather(2, index) if self.training else torch.zeros_like(log_weights)
        return Particles(states.gather(2, index.unsqueeze(3).expand_as(states)), correction.log_softmax(2))

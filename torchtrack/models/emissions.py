"""What the states of N hidden Markov models emit. Each maps observations (B, N, T, D) to log-densities (B, N, T, S)."""

import math

import torch
from torch import Tensor, nn

from torchtrack.features.motion_patterns import divergence, gaussian_of

_UNUSED = 1e-10  # the expected visits under which a state keeps its parameters


class GaussianEmission(nn.Module):
    """A Gaussian with a full covariance for each state.

    Args:
        means: (N, S, D).
        covariances: (N, S, D, D).
        least_variance: EM keeps the variance in every direction at or above this, as for a constant feature.
    """

    def __init__(self, means: Tensor, covariances: Tensor, least_variance: float = 1e-6) -> None:
        super().__init__()
        self.least_variance = least_variance
        self.means = nn.Parameter(means.clone())
        self.whitening = nn.Parameter(_whitening(covariances))  # the inverse of the covariance's Cholesky factor

    def covariances(self) -> Tensor:
        factor = torch.linalg.inv(self.whitening.tril())
        return factor @ factor.mT

    def forward(self, observations: Tensor) -> Tensor:
        white = self.whitening.tril() @ self._offsets(observations)
        log_scale = self.whitening.diagonal(0, 2, 3).abs().log().sum(2) - white.size(3) / 2 * math.log(2 * math.pi)
        return (log_scale.unsqueeze(2) - white.square().sum(3) / 2).transpose(2, 3)

    def statistics(self, observations: Tensor, states: Tensor) -> Tensor:
        """Return the weighted moments (N, S, D + 1, D + 1) of (offset from the state's mean, 1)."""
        offsets = nn.functional.pad(self._offsets(observations), [0, 0, 0, 1], value=1.0)
        return ((offsets * states.mT.unsqueeze(3)) @ offsets.mT).sum(0)

    @torch.no_grad()
    def maximise(self, statistics: Tensor) -> None:
        visits = statistics[..., -1:, -1:]
        moments = statistics.double() / visits.clamp_min(_UNUSED)
        shift = moments[..., :-1, -1:]
        # Raising the eigenvalues, unlike adding to them, is the best that the bound allows: EM still cannot fall.
        variances, axes = torch.linalg.eigh(moments[..., :-1, :-1] - shift * shift.mT)
        least = (1e-14 * variances[..., -1:]).clamp_min(self.least_variance)
        covariances = (axes * variances.maximum(least).unsqueeze(2)) @ axes.mT
        self.whitening.copy_(torch.where(visits > _UNUSED, _whitening(covariances), self.whitening))
        self.means.add_((shift * (visits > _UNUSED)).squeeze(3))

    def _offsets(self, observations: Tensor) -> Tensor:
        """Return (B, N, S, D, T)."""
        return observations.transpose(2, 3).contiguous().unsqueeze(2) - self.means.unsqueeze(3)


def _whitening(covariances: Tensor) -> Tensor:
    return torch.linalg.inv(torch.linalg.cholesky(covariances)).tril().contiguous()


class DivergenceEmission(nn.Module):
    """Each state emits motion patterns whose divergence from its own is half-normal (Kratz and Nishino 2012, eq. 3).

    As in the paper, EM fits the spreads and leaves the states' patterns as the clustering gave them. Gradients reach
    both. The paper's density lacks a constant factor of the root of 2.

    Args:
        patterns: (N, S, 9) of each state.
        least_spread: Of the divergence, which would be 0 for a state that was seen once.
    """

    def __init__(self, patterns: Tensor, least_spread: float = 0.3) -> None:
        super().__init__()
        self.least_spread = least_spread
        means, covariances = gaussian_of(patterns.double())
        # Any factor gives a true covariance, so that gradient steps are free. Rounding may have left one indefinite.
        jitter = 1e-6 * (covariances.diagonal(0, 2, 3) + means.square()) + 1e-9
        factors = torch.linalg.cholesky(covariances + jitter.diag_embed() * 3).flatten(2)[..., [0, 3, 4, 6, 7, 8]]
        self.codes = nn.Parameter(torch.cat([means, factors], 2).to(patterns.dtype).permute(2, 0, 1).contiguous())
        self.extra_spread = nn.Parameter(torch.full_like(patterns[..., 0], 0.5))

    @torch.jit.export
    def patterns(self) -> Tensor:
        """Return (N, S, 9)."""
        x, y, t, a, b, c, d, e, f = self.codes.unbind(0)
        xx, xy, xt = x * x + a * a, x * y + a * b, x * t + a * d
        yy, yt, tt = y * y + b * b + c * c, y * t + b * d + c * e, t * t + d * d + e * e + f * f
        return torch.stack([x, y, t, xx, xy, xt, yy, yt, tt], 2)

    def forward(self, observations: Tensor) -> Tensor:
        variance = (self.extra_spread.square() + self.least_spread**2).unsqueeze(1)
        return (self._squares(observations) / variance + (variance * (math.pi / 2)).log()) / -2

    def statistics(self, observations: Tensor, states: Tensor) -> Tensor:
        """Return each state's visits and its sum of squared divergences, (N, S, 2)."""
        return torch.stack([states.sum([0, 2]), (states * self._squares(observations)).sum([0, 2])], 2)

    @torch.no_grad()
    def maximise(self, statistics: Tensor) -> None:
        visits, squares = statistics.unbind(2)
        extra = (squares / visits - self.least_spread**2).relu().sqrt()
        self.extra_spread.copy_(torch.where(visits > _UNUSED, extra, self.extra_spread))

    def _squares(self, observations: Tensor) -> Tensor:
        return divergence(observations.unsqueeze(3), self.patterns().unsqueeze(1)).square()

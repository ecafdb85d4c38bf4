"""Real AdaBoost (Schapire and Singer 1999) on histograms, with generative and discriminative weak classifiers."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

_KNOTS = 12
_REACH = 2.5  # standard deviations of a response that the knots span on either side
_SHRINKAGE = 0.6  # of each vote, which leaves the next rounds something to agree on


class Weak(NamedTuple):
    """T weak classifiers, each on the square roots of a histogram with F bins."""

    direction: Tensor  # (T, F)
    generative: Tensor  # (T,) 1 or 0
    line: Tensor  # (T, 2) the slope and offset from a response to a place among the knots
    votes: Tensor  # (T, knots) half the log-odds of a positive there


class BoostedClassifier(nn.Module):
    """The sum of weak classifiers' votes, each of which looks at a histogram of its own.

    A generative one measures the Bhattacharyya coefficient to a model of the positives' histogram, whatever its mass.
    A discriminative one projects on Fisher's direction between the classes. Negri and Garayalde (2017, section 6.2)
    name the two kinds and only cite them; these forms are ours. Votes are interpolated between knots, where Real
    AdaBoost's are constant in each bin, so that they have a gradient.

    Args:
        count: Of weak classifiers.
        bins: Of each one's histogram.
    """

    generative: Tensor

    def __init__(self, count: int, bins: int) -> None:
        super().__init__()
        self.direction = nn.Parameter(torch.zeros(count, bins))
        self.line = nn.Parameter(torch.zeros(count, 2))
        self.votes = nn.Parameter(torch.zeros(count, _KNOTS))
        self.register_buffer("generative", torch.zeros(count))

    @classmethod
    def of(cls, rounds: list[Weak]) -> "BoostedClassifier":
        joined = Weak(*(torch.cat(parts) for parts in zip(*rounds)))
        classifier = cls(*joined.direction.shape).to(joined.direction)
        classifier.load_state_dict(joined._asdict())
        return classifier

    def forward(self, roots: Tensor) -> Tensor:
        """Return the scores (..., N) of samples, given the square `roots` (..., count, N, bins) of their histograms."""
        return vote(Weak(self.direction, self.generative, self.line, self.votes), roots).sum(-2)


def vote(weak: Weak, roots: Tensor) -> Tensor:
    """Return each one's votes (..., T, N) on its `roots` (..., T, N, F)."""
    knots = weak.votes.size(1)
    below, share = _between_knots(_respond(weak.direction, weak.generative, roots), weak.line, knots)
    index = below + knots * torch.arange(weak.votes.size(0), device=below.device).unsqueeze(1)
    table = weak.votes.flatten()
    return table.take(index).lerp(table.take(index + 1), share)


def fit_weak(roots: Tensor, positive: Tensor, weights: Tensor) -> tuple[Weak, Tensor]:
    """Fit both kinds of classifier to each of M histograms, and return the 2 M with the generative ones last.

    Args:
        roots: (M, N, F) for N samples.
        positive: (N,) bool.
        weights: (N,), with a sum of 1.

    Returns:
        The classifiers, and their losses (2 M,): the factor Z by which each would shrink the weights.
    """
    classes = torch.stack([positive, ~positive]) * weights
    shares = classes / classes.sum(1, True).clamp_min(1e-12)
    means = shares @ roots
    scatter = (roots * shares.sum(0).unsqueeze(1)).transpose(1, 2) @ roots - means.transpose(1, 2) @ means
    ridge = 1e-3 * torch.eye(roots.size(2), dtype=roots.dtype, device=roots.device)
    fisher = torch.linalg.solve(scatter + ridge, means[:, 0] - means[:, 1])
    masses = _masses(roots)
    model = ((shares[0] / masses).unsqueeze(1) @ roots).squeeze(1)
    directions = F.normalize(torch.stack([fisher, model], 1), dim=2)
    discriminating, matching = (directions @ roots.transpose(1, 2)).unbind(1)
    responses = torch.cat([discriminating, matching / masses])

    middle = responses @ weights
    spread = ((responses - middle.unsqueeze(1)).square() @ weights + 1e-8).sqrt()
    slope = (_KNOTS - 1) / (2 * _REACH * spread)
    line = torch.stack([slope, (_KNOTS - 1) / 2 - slope * middle], 1)
    below, share = _between_knots(responses, line, _KNOTS)
    index, counts = below + _KNOTS * ~positive, responses.new_zeros(len(responses), 2 * _KNOTS)
    counts.scatter_add_(1, index, (1 - share) * weights).scatter_add_(1, index + 1, share * weights)
    speaks_for, speaks_against = counts.chunk(2, 1)
    votes = _SHRINKAGE / 2 * ((speaks_for + 2e-3) / (speaks_against + 2e-3)).log()
    generative = (torch.arange(len(responses), device=roots.device) >= len(roots)).to(roots.dtype)
    weak = Weak(directions.transpose(0, 1).flatten(0, 1), generative, line, votes)
    return weak, 2 * (speaks_for * speaks_against).sqrt().sum(1)


def boosting_weights(scores: Tensor, positive: Tensor) -> Tensor:
    """Return AdaBoost's weights (N,), with half of their sum in each class.

    They follow the logistic loss and not the exponential one, under which a few wrong labels would take all weight.
    """
    weights = torch.sigmoid(torch.where(positive, -2 * scores, 2 * scores)) + 1e-12
    return weights / torch.where(positive, 2 * weights[positive].sum(), 2 * weights[~positive].sum())


def _masses(roots: Tensor) -> Tensor:
    return torch.linalg.vector_norm(roots, 2, -1) + 1e-6


def _respond(direction: Tensor, generative: Tensor, roots: Tensor) -> Tensor:
    return (roots @ direction.unsqueeze(2)).squeeze(-1) / (1 + generative.unsqueeze(1) * (_masses(roots) - 1))


def _between_knots(responses: Tensor, line: Tensor, knots: int) -> tuple[Tensor, Tensor]:
    """Return the knot below each of `responses` (..., T, N), and how far it is on the way to the next."""
    place = torch.addcmul(line[:, 1:], line[:, :1], responses).clamp(0, knots - 1)
    below = place.detach().floor().clamp_max(knots - 2)
    return below.long(), place - below

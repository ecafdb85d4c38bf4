"""Pair rows with columns, one to one, for the largest total gain. Leaving either unpaired gains 0."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn


def _best_alternative(offers: Tensor, dim: int) -> Tensor:
    """Return for each entry the largest other one along `dim`, or 0 if that is more."""
    offers = offers.relu()
    best, index = offers.max(dim, keepdim=True)
    runner_up = offers.scatter(dim, index, 0.0).amax(dim, keepdim=True)
    return best.expand_as(offers).scatter(dim, index, runner_up)


def match(gain: Tensor, refinements: int = 2, rounds: int = 2) -> Tensor:
    """Return the pairs (B, K, D), as booleans, that nearly maximise the total `gain` (B, K, D).

    The work is fixed, unlike the Hungarian method's. Each refinement is a pass of max-product belief propagation,
    which charges a pair for the best alternatives that it displaces, and which converges to the optimum wherever that
    is unique (Bayati, Shah and Sharma 2008). Each round then fixes the pairs that are each other's first choice.
    The result is always one to one, and holds no pair without a positive gain. Ties go to the lower index.

    >>> match(torch.tensor([[[5.0, 4.0], [4.0, -1.0]]])).int()  # the greedy choice would be the 5
    tensor([[[0, 1],
             [1, 0]]], dtype=torch.int32)
    """
    allowed = gain > 0
    if gain.size(1) == 0 or gain.size(2) == 0:
        return allowed
    merit, offers = gain, gain
    for _ in range(refinements):
        bids = gain - _best_alternative(offers, 2)
        displaced = _best_alternative(bids, 1)
        merit, offers = bids - displaced, gain - displaced

    pairs = torch.zeros_like(allowed)
    for index in range(rounds):
        if index > 0:
            allowed = allowed > (pairs.any(2, keepdim=True) | pairs.any(1, keepdim=True))
        merit = torch.where(allowed, merit, float("-inf"))
        row_choice = torch.zeros_like(allowed).scatter(2, merit.max(2, keepdim=True)[1], True)
        column_choice = torch.zeros_like(allowed).scatter(1, merit.max(1, keepdim=True)[1], True)
        pairs = pairs | (row_choice & column_choice & allowed)
    return pairs


def sinkhorn(gain: Tensor, temperature: float = 1.0, iterations: int = 20) -> Tensor:
    """Relax `match`: return shares (B, K, D) whose rows and columns sum to at most 1, the rest staying unpaired.

    This is entropic optimal transport (Cuturi 2013) with slack on both sides. It tends to the optimum as the
    temperature falls, given more iterations.
    """
    logits = gain / temperature
    row_price, column_price = torch.zeros_like(logits[:, :, :1]), torch.zeros_like(logits[:, :1])
    if gain.size(1) == 0 or gain.size(2) == 0:
        return logits
    for _ in range(iterations):
        column_price = F.softplus(torch.logsumexp(logits - row_price, 1, keepdim=True))
        row_price = F.softplus(torch.logsumexp(logits - column_price, 2, keepdim=True))
    shares = torch.exp(logits - row_price - column_price)
    return shares / shares.sum(1, keepdim=True).clamp_min(1.0)


class Assignment(nn.Module):
    """`match` as weights of 0 and 1, or in training mode its relaxation `sinkhorn`. It starts in evaluation mode."""

    def __init__(self, refinements: int = 2, rounds: int = 2, temperature: float = 0.5, iterations: int = 20) -> None:
        super().__init__()
        self.refinements = refinements
        self.rounds = rounds
        self.temperature = temperature
        self.iterations = iterations
        self.eval()

    def forward(self, gain: Tensor) -> Tensor:
        """Return the weight (B, K, D) of each pair. A large negative gain, not an infinite one, forbids a pair."""
        if self.training:
            return sinkhorn(gain, self.temperature, self.iterations)
        return match(gain, self.refinements, self.rounds).to(gain.dtype)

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


def _refine(gain: Tensor, refinements: int) -> Tensor:
    """Charge each pair for the best alternatives that it displaces. Positive gains stay positive, and zeros zero."""
    merit, offers = gain, gain
    for _ in range(refinements):
        bids = gain - _best_alternative(offers, 2)
        displaced = _best_alternative(bids, 1)
        merit, offers = bids - displaced, gain - displaced
    return (merit + 3 * gain.amax([1, 2], keepdim=True)) * gain.sign()


def match(gain: Tensor, refinements: int = 2, rounds: int = 3) -> Tensor:
    """Return 1 for the pairs that nearly maximise the total `gain` (B, M, N), and 0 for the rest.

    The work is fixed, unlike the Hungarian method's. Each refinement is a pass of max-product belief propagation,
    which converges to the optimum wherever that is unique (Bayati, Shah and Sharma 2008). Then, in each round, every
    row proposes to the best column that would have it, and every column holds on to its best proposal (after Gale
    and Shapley 1962). The result is always one to one, and holds no pair without a positive gain.

    >>> match(torch.tensor([[[5.0, 4.0], [4.0, -1.0]]]))  # the greedy choice would be the 5
    tensor([[[0., 1.],
             [1., 0.]]])
    """
    merit = gain.relu()
    if gain.size(1) == 0 or gain.size(2) == 0:
        return merit
    if refinements > 0:
        merit = _refine(merit, refinements)
    nothing = torch.zeros_like(merit)
    held, holder = _propose(merit, nothing)
    for _ in range(rounds - 1):
        merit = merit.masked_fill(merit <= held, 0.0).scatter(1, holder, held)
        held, holder = _propose(merit, nothing)
    return nothing.scatter(1, holder, held.sign())


def _propose(merit: Tensor, nothing: Tensor) -> tuple[Tensor, Tensor]:
    """Return the merit (B, 1, N) of the best proposal that each column gets, and its row."""
    best, choice = merit.max(2, True)
    held, holder = nothing.scatter(2, choice, best).max(1, True)
    return held, holder


def sinkhorn(gain: Tensor, temperature: float = 1.0, iterations: int = 20) -> Tensor:
    """Relax `match`: return shares (B, M, N) whose rows and columns sum to at most 1, the rest staying unpaired.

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

    def __init__(self, refinements: int = 2, rounds: int = 3, temperature: float = 0.5, iterations: int = 20) -> None:
        super().__init__()
        self.refinements = refinements
        self.rounds = rounds
        self.temperature = temperature
        self.iterations = iterations
        self.eval()

    def forward(self, gain: Tensor) -> Tensor:
        """Return the weight (B, M, N) of each pair. A large negative gain, not an infinite one, forbids a pair."""
        if self.training:
            return sinkhorn(gain, self.temperature, self.iterations)
        return match(gain, self.refinements, self.rounds)

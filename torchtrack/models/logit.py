"""Discrete choice models, in log space: the multinomial, nested and cross-nested logit.

Each takes `attributes` (..., J, A) of J alternatives and which are `available` (..., J), and returns the logarithms
(..., J) of their probabilities. A parameter may carry the same leading dimensions, which is how one backward pass
gives every observation's own gradient.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.errors import InputError

LARGEST_SCALE = 10.0  # a nest's alternatives are then correlated by 0.99


class Unknown(NamedTuple):
    """One number of a model's parameters, and its bounds."""

    name: str
    lowest: float = -math.inf
    highest: float = math.inf
    neutral: float = 0.0  # the value at which it has no effect


def only(values: Tensor, possible: Tensor) -> Tensor:
    """Give what is not `possible` the logarithm of zero, as a finite number so that no gradient is NaN."""
    return torch.where(possible, values, -1e9)


class MultinomialLogit(nn.Module):
    """Utilities that are linear in the attributes, with independent Gumbel errors (McFadden 1974).

    An alternative that is not available gets -1e9, and so do all where none is.

    Args:
        attributes: Their names. A constant for an alternative is an attribute that is 1 for it and 0 for the others.

    >>> model = MultinomialLogit(["cost"]).assign({"cost": -math.log(3)})
    >>> model(torch.tensor([[0.0], [1.0], [0.0]]), torch.tensor([True, True, False])).exp().detach()
    tensor([0.7500, 0.2500, 0.0000])
    """

    def __init__(self, attributes: Sequence[str]) -> None:
        super().__init__()
        if not attributes or len(set(attributes)) < len(attributes):
            raise InputError(f"a choice model needs one or more attributes with distinct names, not {attributes!r}")
        self.attribute_names = list(attributes)
        self.coefficients = nn.Parameter(torch.zeros(len(attributes)))

    def forward(self, attributes: Tensor, available: Tensor) -> Tensor:
        return only(self._utilities(attributes, available).log_softmax(-1), available)

    def _utilities(self, attributes: Tensor, available: Tensor) -> Tensor:
        """Return the utilities less the best one's, which keeps their precision however large they are."""
        utilities = only((attributes @ self.coefficients.unsqueeze(-1)).squeeze(-1), available)
        return utilities - utilities.detach().amax(-1, keepdim=True)

    def unknowns(self) -> list[Unknown]:
        """Describe the numbers in `parameters()`, in their order."""
        return [Unknown(name) for name in self.attribute_names]

    def named_values(self) -> dict[str, float]:
        values = nn.utils.parameters_to_vector(self.parameters()).tolist()
        return {unknown.name: value for unknown, value in zip(self.unknowns(), values)}

    def assign(self, values: Mapping[str, float]) -> Self:
        """Set some of the parameters by name."""
        unknowns = {unknown.name: unknown for unknown in self.unknowns()}
        for name, value in values.items():
            if name not in unknowns:
                raise InputError(f"the model has no parameter {name!r}; it has {', '.join(unknowns)}")
            _, lowest, highest, _ = unknowns[name]
            if not (math.isfinite(value) and lowest <= value <= highest):
                raise InputError(f"{name} must be a finite number from {lowest:g} to {highest:g}, not {value}")
        merged = self.coefficients.new_tensor(list((self.named_values() | dict(values)).values()))
        for parameter, own in zip(self.parameters(), merged.split([one.numel() for one in self.parameters()])):
            parameter.data.copy_(own)
        return self


class CrossNestedLogit(MultinomialLogit):
    """A logit whose alternatives are correlated within nests, and may be in several (Vovsha 1997, Bierlaire 2006).

    The generating function is G = sum_m (sum_j (a_jm y_j) ** mu_m) ** (1 / mu_m), with y = exp(utility), memberships
    a, and a scale mu of 1 or more for each nest, named `mu_NEST`.

    Args:
        attributes: Their names.
        alternatives: How many there are.
        nests: The indices of each nest's alternatives. One that is in no nest is independent. One that is in several
            belongs to them equally at first.
        fit_memberships: Make the memberships parameters. `alpha_J_NEST` is the share that a nest takes of what the
            nests before it have left of alternative J, and the last takes the rest.
        raise_memberships: Without this, the sum is over a_jm y_j ** mu_m, as in equation 5 of Antonini et al. (2004).
    """

    members: Tensor
    equal_shares: Tensor
    share_places: Tensor

    def __init__(
        self,
        attributes: Sequence[str],
        alternatives: int,
        nests: Mapping[str, Sequence[int]],
        fit_memberships: bool = False,
        raise_memberships: bool = True,
    ) -> None:
        super().__init__(attributes)
        members = torch.zeros(len(nests), alternatives, dtype=torch.bool)
        for row, (name, indices) in zip(members, nests.items()):
            if not indices or not all(0 <= index < alternatives for index in indices):
                raise InputError(f"nest {name}: expected indices from 0 to {alternatives - 1}, not {list(indices)}")
            row[list(indices)] = True
        # Independent alternatives are the same as one more nest, of scale 1.
        if not members.any(0).all():
            members = torch.cat([members, ~members.any(0, keepdim=True)])
        nests_left = members.flip(0).cumsum(0).flip(0)
        fitted = (members & (nests_left > 1) & fit_memberships).nonzero()
        self.nest_names, self.raise_memberships = list(nests), raise_memberships
        self.share_names = [f"alpha_{index}_{self.nest_names[nest]}" for nest, index in fitted.tolist()]
        places = F.one_hot(fitted[:, 0] * alternatives + fitted[:, 1], members.numel()).float()
        self.register_buffer("members", members, persistent=False)
        self.register_buffer("equal_shares", members / nests_left.clamp_min(1), persistent=False)
        self.register_buffer("share_places", places, persistent=False)
        self.scales = nn.Parameter(torch.ones(len(nests)))
        self.shares = nn.Parameter(places @ self.equal_shares.flatten()) if len(fitted) else None

    def forward(self, attributes: Tensor, available: Tensor) -> Tensor:
        scales = F.pad(self.scales, [0, self.members.size(0) - self.scales.size(-1)], value=1.0).unsqueeze(-1)
        memberships = self._log_memberships()
        if self.raise_memberships:
            memberships = memberships * scales
        possible = self.members & available.unsqueeze(-2)
        utilities = self._utilities(attributes, available).masked_fill(~available, 0.0)
        terms = only(torch.addcmul(memberships, scales, utilities.unsqueeze(-2)), possible)
        within, open_nests = terms.logsumexp(-1, keepdim=True), possible.any(-1, keepdim=True)
        within = within * open_nests
        nests = only(within / scales, open_nests).log_softmax(-2)
        return only((terms + (nests - within)).logsumexp(-2), available)

    def _log_memberships(self) -> Tensor:
        """Return (..., M, J). Breaking a stick keeps each alternative's sum at 1 by bounds alone."""
        shares, fitted = self.equal_shares, self.shares
        if fitted is not None:
            given = (fitted @ self.share_places).unflatten(-1, shares.shape)
            shares = torch.where(self.share_places.sum(0).view_as(shares) > 0, given, shares)
        taken = (1 - shares).clamp_min(1e-12).log()
        return shares.clamp_min(1e-12).log() + F.pad(taken[..., :-1, :], [0, 0, 1, 0]).cumsum(-2)

    def unknowns(self) -> list[Unknown]:
        scales = [Unknown(f"mu_{name}", 1.0, LARGEST_SCALE, 1.0) for name in self.nest_names]
        return [*super().unknowns(), *scales, *(Unknown(name, 1e-6, 1 - 1e-6) for name in self.share_names)]


class NestedLogit(CrossNestedLogit):
    """A logit whose alternatives are correlated within nests that do not overlap (Ben-Akiva 1973).

    See `CrossNestedLogit` for the arguments.
    """

    def __init__(self, attributes: Sequence[str], alternatives: int, nests: Mapping[str, Sequence[int]]) -> None:
        super().__init__(attributes, alternatives, nests)
        if shared := (self.members.sum(0) > 1).nonzero().flatten().tolist():
            raise InputError(f"alternative {shared[0]} is in several nests, which takes a CrossNestedLogit")

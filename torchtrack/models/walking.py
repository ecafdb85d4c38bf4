"""Walking as a choice of where to step next (Antonini et al. 2004, section 4)."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.errors import InputError
from torchtrack.geometry.paths import bearing, length, turned
from torchtrack.models.logit import CrossNestedLogit
from torchtrack.tensors import add_constants, exportable

ATTRIBUTES = ("destination", "direction", "speed", "avoidance", "leader")
NESTS = ("accelerated", "not_accelerated", "centre", "not_centre")
PACES = (1.5, 1.0, 0.5)
# Table 1. It lists two of the four scales, and the others stay at their bound.
PAPERS_COEFFICIENTS = (-0.0395, -0.0313, -0.8899)
PAPERS_SCALES = (3.9492, 1.0, 1.4239, 1.0)
PAPERS_STEP = 0.9  # seconds
ASSUMED_WIDTHS = (25.0, 20.0, 15.0, 10.0, 10.0, 10.0, 10.0, 10.0, 15.0, 20.0, 25.0)  # degrees; figure 2 has the paper's
STANDING_SPEED = 0.2  # metres a second; the direction of anyone slower is mostly noise


@exportable
class Walkers(NamedTuple):
    """The N people of B scenes at one moment."""

    positions: Tensor  # (B, N, 2) metres
    velocities: Tensor  # (B, N, 2) metres a second, over the last step
    destinations: Tensor  # (B, N, 2) metres
    present: Tensor  # (B, N) bool; the others are padding


class WalkingModel(nn.Module):
    """The log-probability (B, N, 33) of each cell that a person may step to: equations 3 to 5.

    The cells are three rings, for 1.5, 1 and 0.5 times the present speed, of 11 sectors about the present direction.
    They count from the outer ring and from the left. The attributes of a cell are:

    - `destination` and `direction`: its degrees from the way to the destination, and from straight ahead.
    - `speed`: the change of speed that it takes, in metres a second.
    - `avoidance`: how many people it is on course to brush against, each counting less the later that would be.
    - `leader`: how far its velocity is from that of the people close ahead who go the same way.

    The paper leaves the last two for later, so their form is ours. Someone who stands still has all cells at their
    feet, and finite probabilities that mean nothing.

    Args:
        coefficients: Of the first three attributes, or of all five. The paper's by default.
        nest_scales: Of the nests accelerated, not accelerated, centre and not centre.
        widths: Of the sectors in degrees, from the left; an odd number of them.
        step: The seconds from one choice to the next.
    """

    edges: Tensor
    angles: Tensor
    paces: Tensor

    def __init__(
        self,
        coefficients: Sequence[float] = PAPERS_COEFFICIENTS,
        nest_scales: Sequence[float] = PAPERS_SCALES,
        widths: Sequence[float] = ASSUMED_WIDTHS,
        step: float = PAPERS_STEP,
    ) -> None:
        super().__init__()
        if len(coefficients) not in (3, 5) or len(nest_scales) != 4:
            counts = f"{len(coefficients)} and {len(nest_scales)}"
            raise InputError(f"the walking model has 3 or 5 coefficients and 4 nest_scales, not {counts}")
        if len(widths) % 2 == 0 or len(widths) < 3 or not min(widths) > 0 or not sum(widths) <= 360:
            raise InputError(f"widths must be 3, 5, 7 ... positive angles of 360 degrees at most in all, not {widths}")
        if not 0 < step < math.inf:
            raise InputError(f"step must be a positive number of seconds, not {step}")
        self.widths, self.step, self.interactions = [float(one) for one in widths], float(step), len(coefficients) > 3
        sectors, cells = len(widths), range(3 * len(widths))
        edges = [sum(widths) / 2 - sum(widths[:index]) for index in range(sectors + 1)]
        angles = [left - width / 2 for left, width in zip(edges, widths)]
        paces = [pace for pace in PACES for _ in widths]
        add_constants(self, edges=edges, angles=3 * angles, paces=paces)
        centre = cells[sectors // 2 :: sectors]
        nests = [cells[:sectors], cells[sectors:], centre, [cell for cell in cells if cell not in centre]]
        names = ATTRIBUTES[: len(coefficients)]
        self.logit = CrossNestedLogit(names, len(cells), dict(zip(NESTS, nests)), raise_memberships=False)
        self.logit.assign(dict(zip(self.logit.named_values(), [*coefficients, *nest_scales])))
        self.neighbours = 6  # the nearest, who alone are heeded

    def settings(self) -> dict[str, Any]:
        """Return the arguments that make this model again."""
        coefficients, scales = self.logit.coefficients.tolist(), self.logit.scales.clamp_min(1.0).tolist()
        return {"coefficients": coefficients, "nest_scales": scales, "widths": self.widths, "step": self.step}

    def forward(self, walkers: Walkers) -> Tensor:
        return self.logit(self.attributes(walkers), torch.ones_like(self.paces, dtype=torch.bool))

    @torch.jit.export
    def cells(self, velocities: Tensor) -> Tensor:
        """Return the velocities (..., 33, 2) that lead to the cells' middles."""
        return turned(velocities.unsqueeze(-2), self.angles) * self.paces.unsqueeze(1)

    @torch.jit.export
    def chosen(self, before: Tensor, after: Tensor) -> tuple[Tensor, Tensor]:
        """Return the cell (...) that a step lies in, given velocities (..., 2), and whether it lies in any."""
        angle, pace = bearing(before, after), length(after) / length(before)
        sector = (angle.unsqueeze(-1) < self.edges[1:-1]).sum(-1)
        ring = (pace < 1.25).long() + (pace < 0.75).long()
        return ring * len(self.widths) + sector, (angle.abs() <= self.edges[0]) & ((pace - 1).abs() <= 0.75)

    @torch.jit.export
    def attributes(self, walkers: Walkers) -> Tensor:
        """Return (B, N, 33, A)."""
        way = walkers.destinations - walkers.positions
        off_course = (bearing(walkers.velocities, way).unsqueeze(-1) - self.angles).abs()
        destination = torch.minimum(off_course, 360 - off_course)
        speed = length(walkers.velocities).unsqueeze(-1) * (self.paces - 1).abs()
        columns = [destination, self.angles.abs().expand_as(speed), speed]
        if self.interactions:
            columns += self._interactions(walkers)
        return torch.stack(columns, -1)

    def _interactions(self, walkers: Walkers) -> list[Tensor]:
        positions, velocities, _, present = walkers
        index, there = nearest_others(positions, present, self.neighbours)
        offsets, theirs = of_others(positions, index) - positions.unsqueeze(2), of_others(velocities, index)
        own, distance = velocities.unsqueeze(2), length(offsets)
        alike = torch.exp(-(theirs - own).square().sum(3) / 0.5)  # 1 for someone at the same velocity

        # As planes (B, N, K, 33): when and how closely each cell's course passes each neighbour's.
        cells = self.cells(velocities).unsqueeze(2)
        vx, vy = cells[..., 0] - theirs[..., :1], cells[..., 1] - theirs[..., 1:]
        x, y, closing = offsets[..., :1], offsets[..., 1:], vx.square() + vy.square()
        when = ((x * vx + y * vy) / (closing + 0.01)).clamp_min(0.3)
        miss = (x - when * vx).square() + (y - when * vy).square()
        avoidance = torch.exp(-(miss / 0.4 + when / 2.5).clamp_max(30.0)) * (there * (1 - alike)).unsqueeze(3)

        ahead = torch.sigmoid(2 + 4 * (offsets * own).sum(3) / (distance * length(own) + 1e-3))
        leads = there * alike * ahead * torch.exp(-distance / 1.5)
        leader = (closing + 1e-4).sqrt() * (leads / (leads.sum(2, True) + 0.3)).unsqueeze(3)
        return [avoidance.sum(2), leader.sum(2)]


def nearest_others(positions: Tensor, present: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Return the indices (B, N, K) of up to `count` people nearest to each, and whether each is someone."""
    x, y = positions.detach().unbind(2)
    distances = torch.hypot(x.unsqueeze(2) - x.unsqueeze(1), y.unsqueeze(2) - y.unsqueeze(1))
    nobody = ~present.unsqueeze(1) | torch.eye(present.size(1), dtype=torch.bool, device=present.device)
    distances, index = distances.masked_fill(nobody, 1e9).topk(min(count, present.size(1)), largest=False)
    return index, distances < 1e8


def of_others(values: Tensor, index: Tensor) -> Tensor:
    """Look `values` (B, N, 2) up at the `nearest_others`: (B, N, K, 2)."""
    return values.gather(1, index.flatten(1).unsqueeze(2).expand(-1, -1, 2)).unflatten(1, index.shape[1:])

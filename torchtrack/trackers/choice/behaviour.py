"""Tell people from other things that move, by their paths alone (sections 6.3 and 6.4)."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.geometry.paths import bearing, interpolate, length
from torchtrack.models.walking import STANDING_SPEED, Walkers, WalkingModel
from torchtrack.tensors import add_constants, exportable

_SAMPLES_A_STEP = 9  # at most; the paper's 10 frames/s
_STEPS = 3


@exportable
class Trails(NamedTuple):
    """The recent paths of N points in each of several views, newest first."""

    places: Tensor  # (..., N, S, 2) metres; the first is the present
    lags: Tensor  # (..., S) seconds ago
    ages: Tensor  # (..., N) seconds; what lies further back means nothing


class BehaviourFilter(nn.Module):
    """The pre-filter (equations 7 to 9) and the behavioural mark (equation 10).

    The pre-filter counts the seconds of bad steps, where the paper counts frames. It lets anyone turn who is as good
    as standing. The mark is taken over the last three steps of the walking model, with a choice every third of a
    step; one outside the choice set, or from near a standstill, has a probability of 0.

    Args:
        walking: The model; the paper's unless given.
        max_speed: A faster step is bad, in metres a second.
        max_turn: A sharper turn is bad, in degrees.
        period: The seconds over which bad steps are counted.
    """

    thirds: Tensor

    def __init__(
        self, walking: WalkingModel | None = None, max_speed: float = 3.0, max_turn: float = 120.0, period: float = 2.0
    ) -> None:
        super().__init__()
        self.walking = WalkingModel() if walking is None else walking
        self.max_speed, self.max_turn, self.period = float(max_speed), float(max_turn), float(period)
        self.samples, self.interval, self.standing = (
            _STEPS * _SAMPLES_A_STEP + 3,
            0.99 / _SAMPLES_A_STEP,
            STANDING_SPEED,
        )
        self.drift = 0.45  # metres a second; correlation can creep this fast, and as steadily, over a thing at rest
        add_constants(self, thirds=[index / 3 for index in range(3 * _STEPS + 1)])

    @torch.jit.export
    def start(self, places: Tensor) -> Trails:
        """Begin trails at `places` (..., N, 2)."""
        lags = torch.arange(self.samples, device=places.device) * self.interval * self.walking.step
        trails = places.unsqueeze(-2).repeat_interleave(self.samples, -2)
        return Trails(
            trails, places.new_zeros(places.shape[:-2]).unsqueeze(-1) + lags, torch.zeros_like(places[..., 0])
        )

    @torch.jit.export
    def extend(self, trails: Trails, places: Tensor, dt: Tensor) -> Trails:
        """Move on to `places` (..., N, 2) after `dt` (..., 1) seconds. The last ones are kept if a sample is due."""
        due = trails.lags[..., 1:2] >= 0.999 * self.interval * self.walking.step
        lags = torch.where(due, trails.lags[..., :-1], trails.lags[..., 1:]) + dt
        past = torch.where(due[..., None, None], trails.places[..., :-1, :], trails.places[..., 1:, :])
        return Trails(torch.cat([places.unsqueeze(-2), past], -2), F.pad(lags, [1, 0]), trails.ages + dt)

    def forward(self, trails: Trails) -> tuple[Tensor, Tensor]:
        """Return each trail's share (..., N) of bad steps, and its mark in [0, 1], which is 0 before two steps."""
        return self._bad_share(trails), self._mark(trails)

    def _bad_share(self, trails: Trails) -> Tensor:
        lags = trails.lags.unsqueeze(-2)
        spans, known = lags.diff(), lags[..., 1:] <= trails.ages.unsqueeze(-1) + 1e-3
        velocities = trails.places.diff(dim=-2) / spans.clamp_min(1e-3).unsqueeze(-1)
        speeds = length(velocities) * known
        turns = bearing(velocities[..., 1:, :], velocities[..., :-1, :]).abs()
        walking = torch.minimum(speeds[..., 1:], speeds[..., :-1]) > self.standing
        bad = (speeds[..., :-1] > self.max_speed) | (walking & (turns > self.max_turn))
        return (bad * lags[..., :-1].clamp_max(self.period).diff()).sum(-1) / self.period

    def _mark(self, trails: Trails) -> Tensor:
        lags = self.thirds * self.walking.step
        places = interpolate(trails.places, trails.lags.unsqueeze(-2), lags)
        velocities = (places[..., :-3, :] - places[..., 3:, :]) / self.walking.step
        before, after, here = velocities[..., 3:, :], velocities[..., :-3, :], places[..., 3:-3, :]
        # Each is alone in a scene: the paper leaves out the others, who may well not be people.
        positions, destinations = here.reshape(-1, 1, 2), places[..., :1, :].expand_as(here).reshape(-1, 1, 2)
        everyone = torch.ones_like(positions[..., 0], dtype=torch.bool)
        logs = self.walking(Walkers(positions, before.reshape(-1, 1, 2), destinations, everyone))
        cells, inside = self.walking.chosen(before, after)
        taken = logs.gather(2, cells.reshape(-1, 1, 1)).view_as(cells).exp() * (inside & (length(before) > self.drift))
        known = lags[6:] <= trails.ages.unsqueeze(-1) + 1e-3
        return (taken * known).sum(-1) / (logs.amax(2).view_as(cells).exp() * known).sum(-1).clamp_min(1e-6)

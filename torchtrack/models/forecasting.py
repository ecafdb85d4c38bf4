"""Forecast where people walk, from their past alone."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.geometry.paths import length, turned
from torchtrack.models.walking import Walkers, WalkingModel, nearest_others, of_others
from torchtrack.tensors import add_constants, scalar

SEEN, INTERVAL = 8, 0.4  # a history's places, and the seconds between them
# Fitted to the ETH and UCY scenes by `python -m train.forecast`, as are the scalars below.
FITTED_COEFFICIENTS = (-0.0538, -0.0686, -4.34, -2.07, -4.14)
FITTED_SCALES = (1.0, 1.0, 10.0, 4.26)


class Forecaster(nn.Module):
    """Infer each person's velocity and destination, and let everyone walk on by the walking model.

    The paper takes a path's last point for its destination, which a forecast cannot know. The inference is ours: the
    destination lies far along the recent course, drawn towards that of any companions. The more a path jitters, the
    longer the past that is averaged, and someone who barely moves is taken to stand.

    Args:
        walking: The model; unless given, one with all five attributes that was fitted to the ETH and UCY scenes.
    """

    ages: Tensor

    def __init__(self, walking: WalkingModel | None = None) -> None:
        super().__init__()
        self.walking = WalkingModel(FITTED_COEFFICIENTS, FITTED_SCALES) if walking is None else walking
        self.interval = INTERVAL
        add_constants(self, ages=[INTERVAL * index for index in reversed(range(SEEN - 1))])
        # The seconds of the past that count for the velocity and for the course, and what jitter adds to both.
        self.velocity_memory = scalar(0.022)
        self.course_memory = scalar(0.031)
        self.jitter_memory = scalar(1.8)
        self.standing_speed = scalar(0.043)
        self.standing_jitter = scalar(0.34)
        # Who is a companion: squared metres and squared metres a second, and the weight of one's own course.
        self.company_distance = scalar(5.6)
        self.company_velocity = scalar(0.075)
        self.independence = scalar(0.35)
        self.velocity_pull = scalar(0.385)
        self.course_pull = scalar(0.477)
        self.cohesion = scalar(0.056)
        self.sharpness = scalar(0.9)
        # Standard deviations for sampled paths: of the speed as a share, of the course in degrees, and in m/s.
        self.speed_spread, self.course_spread, self.restlessness = 0.1, 15.0, 0.05

    def forward(self, history: Tensor, present: Tensor, steps: int, chance: Tensor | None = None) -> Tensor:
        """Return the places (B, N, steps + 1, 2) now and after each of the walking model's `steps`.

        Args:
            history: (B, N, 8, 2) metres, 0.4 s apart and ending now.
            present: (B, N) bool; the others are padding.
            steps: How many.
            chance: (B, N, steps + 4) uniform numbers in (0, 1), to draw a path with. Without them each step is the
                mean of the likeliest cells, since the one likeliest is too coarse to steer by.
        """
        places = history[:, :, -1]
        velocities, courses = self._infer(history, present)
        if chance is not None:
            noise = 2.0**0.5 * torch.erfinv(2 * chance[..., steps:] - 1)
            restless, turn = self.restlessness * noise[..., 2:], self.course_spread * noise[..., 1]
            velocities = turned(velocities, turn / 3) * (self.speed_spread * noise[..., :1]).exp() + restless
            courses = turned(courses, turn) + restless
        path = [places]
        for step in range(steps):
            # The destination recedes, so that nobody arrives.
            destinations = path[0] + courses * (20 + 2 * step * self.walking.step)
            logs, cells = (
                self.walking(Walkers(places, velocities, destinations, present)),
                self.walking.cells(velocities),
            )
            if chance is None:
                weights = (self.sharpness * logs).softmax(2)
            else:
                beyond = F.pad(logs.exp().cumsum(2)[..., :-1] > chance[..., step : step + 1], [0, 1], value=1.0)
                weights = F.pad(beyond.to(logs.dtype), [1, 0]).diff()
            velocities = (weights.unsqueeze(3) * cells).sum(2)
            places = places + velocities * self.walking.step
            path.append(places)
        return torch.stack(path, 2)

    def _infer(self, history: Tensor, present: Tensor) -> tuple[Tensor, Tensor]:
        """Return the present velocities and the lasting ones, each (B, N, 2)."""
        places, past = history[:, :, -1], history.diff(dim=2) / self.interval
        jitter = (past.diff(2, dim=2).square().sum(3).mean(2, True) + 1e-6).sqrt()
        memory = self.velocity_memory + self.jitter_memory * jitter.square() / (jitter + 0.3)
        velocities, courses = self._recent(past, memory), self._recent(past, memory + self.course_memory)

        index, there = nearest_others(places, present, self.walking.neighbours)
        offsets, usual = of_others(places, index) - places.unsqueeze(2), past[:, :, -4:].mean(2)
        unlike = (of_others(usual, index) - usual.unsqueeze(2)).square().sum(3) / self.company_velocity
        company = torch.exp(-(offsets.square().sum(3) / self.company_distance + unlike).clamp_max(30.0)) * there
        company = (company / (company.sum(2, True) + self.independence)).unsqueeze(3)
        theirs = (company * (of_others(courses, index) - courses.unsqueeze(2))).sum(2)
        velocities = velocities + self.velocity_pull * theirs
        courses = courses + self.course_pull * theirs + self.cohesion * (company * offsets).sum(2)

        standing = self.standing_speed + self.standing_jitter * jitter
        walks = 1 - 1 / (1 + (length(velocities).unsqueeze(2) / standing).pow(4))
        return walks * velocities, courses

    def _recent(self, past: Tensor, memory: Tensor) -> Tensor:
        return ((-self.ages / memory).softmax(2).unsqueeze(3) * past).sum(2)

"""People who walk across a rectangle of floor, avoid each other, pause, leave and come back."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

LONGEST_TICK = 0.04  # seconds
SIDESTEP = np.array([[0.9, 0.4], [-0.4, 0.9]])  # turns a force a little, so that people pass rather than push
_OUTSIDE = 0.6  # metres beyond the floor's edge, where people come and go


@dataclass(frozen=True)
class Crowd:
    """P people in T frames."""

    positions: NDArray[np.float64]  # (T, P, 2) metres
    headings: NDArray[np.float64]  # (T, P) radians
    walked: NDArray[np.float64]  # (T, P) metres so far, which drives the gait
    ids: NDArray[np.int64]  # (T, P) from 1; 0 while away
    heights: NDArray[np.float64]  # (P,)
    colours: NDArray[np.uint8]  # (P, 4 + N, 3) RGB of hair, skin, top, trousers and prints
    prints: NDArray[np.float64]  # (P, N, 4) strokes on the clothes: both ends, in shares of the trunk's sides

    @property
    def present(self) -> NDArray[np.bool_]:
        return self.ids > 0


def walk(
    random: np.random.Generator, people: int, floor: tuple[float, float], frames: int, fps: float, leave: float
) -> Crowd:
    """Let `people` walk from goal to goal on a floor that spans from the origin to `floor`.

    `leave` is the share of goals that are exits. Whoever takes one comes back elsewhere, 5 to 8 s later.
    """
    extent = np.array(floor)

    def inside(count: int) -> NDArray[np.float64]:
        return random.uniform(0.1, 0.9, (count, 2)) * extent

    def doors(count: int) -> NDArray[np.float64]:
        return np.where(
            np.eye(2, dtype=bool)[random.integers(2, size=count)],
            random.choice([-1, 1], (count, 1)) * (extent / 2 + _OUTSIDE) + extent / 2,
            inside(count),
        )

    position, goal = inside(people), inside(people)
    pace, velocity = random.normal(1.25, 0.15, people), np.zeros((people, 2))
    heading, walked = random.uniform(0, 2 * np.pi, people), random.uniform(0, 2, people)
    away, resting, leaving = np.zeros(people), np.zeros(people), np.zeros(people, dtype=bool)
    ticks = int(np.ceil(1 / (fps * LONGEST_TICK)))
    dt, history = 1 / (fps * ticks), []
    for tick in range(-2 * round(1 / dt), frames * ticks):  # two seconds to get going, and apart
        if tick >= 0 and tick % ticks == 0:
            history.append((position, heading, walked, away <= 0))
        way = goal - position
        distance = np.linalg.norm(way, axis=1)
        wish = way * (pace * (resting <= 0) / np.maximum(distance, 1e-6))[:, None]
        velocity = (velocity + dt * (2 * (wish - velocity) + _avoidance(position, away <= 0))) * (away <= 0)[:, None]
        speed = np.linalg.norm(velocity, axis=1)
        position, walked = position + dt * velocity, walked + dt * speed
        heading = np.where(speed > 0.2, np.arctan2(velocity[:, 1], velocity[:, 0]), heading)

        arrived = (distance < 0.4) & (away <= 0)
        gone = arrived & leaving
        away = np.where(gone, random.uniform(5, 8, people), away - dt)
        position = np.where(gone[:, None], doors(people), position)
        resting = np.where(arrived & (random.random(people) < 0.15), random.uniform(0.5, 2, people), resting - dt)
        leaving = np.where(arrived, ~gone & (random.random(people) < leave), leaving)
        goal = np.where(arrived[:, None], np.where(leaving[:, None], doors(people), inside(people)), goal)
    positions, headings, distances, present = (np.stack(column) for column in zip(*history))
    ids, heights = present * np.arange(1, people + 1), random.normal(1.72, 0.07, people)
    return Crowd(positions, headings, distances, ids, heights, dress(random, people), np.zeros((people, 0, 4)))


def _avoidance(position: NDArray[np.float64], present: NDArray[np.bool_]) -> NDArray[np.float64]:
    return (repulsion(position[:, None] - position) * present[:, None]).sum(1) @ SIDESTEP


def repulsion(apart: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the social force (Helbing and Molnár 1995) between people who are `apart` (..., 2)."""
    distance = np.maximum(np.linalg.norm(apart, axis=-1, keepdims=True), 1e-6)
    return apart / distance * 6 * np.exp((0.55 - distance) / 0.2)


def dress(random: np.random.Generator, people: int) -> NDArray[np.uint8]:
    hair = random.uniform(0.2, 1.3, (people, 1)) * [90, 65, 40]
    skin = random.uniform(0.45, 1.05, (people, 1)) * [225, 180, 150]
    return np.stack([hair, skin, random.uniform(15, 235, (people, 3)), random.uniform(15, 150, (people, 3))], 1).astype(
        np.uint8
    )

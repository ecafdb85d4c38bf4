"""A dense crowd, in lanes that cross each other, swing, and now and then turn back."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from torchtrack.simulation.world import LONGEST_TICK, SIDESTEP, Crowd, dress, repulsion

_LANE_WIDTH = 4.0  # metres
_SWING = 0.45  # radians to either side
_REACH = 1.3  # metres within which people mind each other
_DULLNESS = 0.65  # how far clothes fade to grey: in a real crowd, colour alone tells few people apart
_PRINTS = 5  # on each person's clothes


def walk_lanes(random: np.random.Generator, people: int, floor: tuple[float, float], frames: int, fps: float) -> Crowd:
    """Let `people` stream over a floor that spans from the origin to `floor`.

    Neighbouring lanes along x run against each other, and a third of the people cross them along y. Each lane swings
    from side to side, and those that cross turn back every few seconds. Whoever steps off the floor enters opposite,
    as someone new.
    """
    extent = np.array(floor)
    along, across = (max(1, round(length / _LANE_WIDTH)) for length in (floor[1], floor[0] / 2))
    crossing = random.random(people) < 1 / 3
    lane = np.where(crossing, along + random.integers(across, size=people), random.integers(along, size=people))
    aside = random.uniform(0.05, 0.95, people)
    position = extent * np.where(
        crossing[:, None],
        np.column_stack([(lane - along + 0.25 + aside / 2) / across, random.random(people)]),
        np.column_stack([random.random(people), (lane + aside) / along]),
    )
    course = np.pi * (lane % 2 + crossing / 2)
    swing_period, turn_period = (random.uniform(*span, along + across)[lane] for span in ((6, 10), (9, 14)))
    swing_phase, turn_phase = random.random((2, along + across))[:, lane]
    pace, lag = random.normal(1.25, 0.15, people), random.uniform(0, 0.6, people)

    velocity, heading, walked = np.zeros((people, 2)), course, random.uniform(0, 2, people)
    ids, ticks = np.arange(1, people + 1), int(np.ceil(1 / (fps * LONGEST_TICK)))
    dt, history = 1 / (fps * ticks), []
    for tick in range(-3 * round(1 / dt), frames * ticks):  # three seconds to get going, and apart
        if tick >= 0 and tick % ticks == 0:
            history.append((position, heading, walked, ids))
        time = tick * dt - lag
        angle = course + _SWING * np.sin(2 * np.pi * (time / swing_period + swing_phase))
        angle = angle + np.pi * crossing * ((time / turn_period + turn_phase) % 1 > 0.5)
        wish = pace[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
        velocity = velocity + dt * (2 * (wish - velocity) + _jostling(position))
        speed = np.linalg.norm(velocity, axis=1)
        heading = np.where(speed > 0.2, np.arctan2(velocity[:, 1], velocity[:, 0]), heading)
        laps, position = np.divmod(position + dt * velocity, extent)
        walked, new = walked + dt * speed, laps.any(1) & (tick >= 0)
        ids = np.where(new, ids.max() + new.cumsum(), ids)
    positions, headings, distances, identities = (np.stack(column) for column in zip(*history))
    colours = np.hstack([dress(random, people), random.uniform(10, 245, (people, _PRINTS, 3))])
    colours[:, 2:] += _DULLNESS * (colours[:, 2:].mean(2, keepdims=True) - colours[:, 2:])
    heights, prints = random.normal(1.72, 0.07, people), random.random((people, _PRINTS, 4))
    return Crowd(positions, headings, distances, identities, heights, colours.astype(np.uint8), prints)


def _jostling(position: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the social force on each person from those nearby."""
    first, second = KDTree(position).query_pairs(_REACH, output_type="ndarray").T
    push, force = repulsion(position[first] - position[second]), np.zeros_like(position)
    np.add.at(force, first, push)
    np.add.at(force, second, -push)
    return force @ SIDESTEP

"""Boil a video's tracks down to what tells about its camera: whole figures, and the stretches that they walk."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

_BORDER = 0.012  # of the image's sides: a box that comes nearer is cut off
_MOMENT = 0.5  # seconds whose boxes make one figure: a step of one leg
_STRETCH = 3  # moments between the ends of a stretch
_PIECE = 40  # moments after which a track counts as another person's, since it may have become that
_NEW_PLACE = 0.2  # body heights to move for a figure to count in full
_MOST_FIGURES = 3000


class Sightings(NamedTuple):
    """A detector's boxes, each with the track that took it."""

    times: NDArray[np.float64]  # (N,) seconds
    ids: NDArray[np.int64]  # (N,)
    boxes: NDArray[np.float64]  # (N, 4) xyxy


class Evidence(NamedTuple):
    size: Tensor  # (2,) of the image
    boxes: Tensor  # (F, 4) xyxy figures: the mean of a person's boxes over a moment
    people: Tensor  # (F,) from 0, in rising order
    weights: Tensor  # (F,) up to 1; little for someone who stays in one place, as a false box does
    stretches: Tensor  # (S, 2) the figures at the start and the end of a short walk
    seconds: Tensor  # (S,) that each took
    edges: Tensor  # (E, 4) both ends of the background's straight edges


def gather_evidence(sightings: Sightings, size: tuple[int, int], moving: bool = False) -> Evidence:
    """A `moving` camera's tracks give no stretches."""
    times, ids, boxes = (part[_whole(sightings, size)] for part in sightings)
    moments = np.floor(times / _MOMENT + 1e-6).astype(np.int64)
    keys, figure, counts = np.unique(np.column_stack([ids, moments]), axis=0, return_inverse=True, return_counts=True)
    sums = np.zeros((len(keys), 5))
    np.add.at(sums, figure, np.column_stack([times, boxes]))
    _, firsts, track = np.unique(keys[:, 0], return_index=True, return_inverse=True)
    pieces = np.column_stack([track, (keys[:, 1] - keys[firsts[track], 1]) // _PIECE])
    people = np.unique(pieces, axis=0, return_inverse=True)[1]

    kept = people % max(1, -(-len(people) // _MOST_FIGURES)) == 0
    means, moments = (sums / counts[:, None])[kept], keys[kept, 1]
    times, boxes, people = means[:, 0], means[:, 1:], np.unique(people[kept], return_inverse=True)[1]

    moved = np.abs(np.diff(boxes, axis=0, prepend=boxes[:1])).reshape(-1, 2, 2).mean(1).sum(1)
    weights = (moved / (boxes[:, 3] - boxes[:, 1]) / _NEW_PLACE).clip(max=1) ** 2
    weights[np.diff(people, prepend=-1) > 0] = 0.5

    order = people * 4 * _PIECE + moments - moments[np.searchsorted(people, people)]
    ends = np.searchsorted(order, order + _STRETCH).clip(max=len(order) - 1)
    starts = np.flatnonzero(np.isin(order[ends] - order, [] if moving else [_STRETCH, _STRETCH + 1]))
    stretches, seconds = np.column_stack([starts, ends[starts]]), times[ends[starts]] - times[starts]
    parts = (np.array(size, float), boxes, people, weights, stretches, seconds, np.zeros((0, 4)))
    return Evidence(*map(torch.from_numpy, parts))


def _whole(sightings: Sightings, size: tuple[int, int]) -> NDArray[np.bool_]:
    """Tell which boxes are clear of the image's border, and have their feet outside the boxes of nearer people."""
    boxes, margin = sightings.boxes, _BORDER * np.array(size)
    whole = ((boxes[:, :2] > margin) & (boxes[:, 2:] < size - margin) & (boxes[:, 2:] > boxes[:, :2] + 1)).all(1)
    order = np.argsort(sightings.times, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(sightings.times[order])) + 1):
        left, top, right, bottom = boxes[rows].T
        middle, feet = (left + right)[:, None] / 2, bottom[:, None]
        whole[rows] &= ~((left < middle) & (middle < right) & (top < feet) & (feet < bottom)).any(1)
    return whole

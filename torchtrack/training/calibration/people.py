"""How well a camera explains the people in its view: each keeps one height, and one pace in every direction.

The heights fix the horizon and the camera's height. They leave a stretch of the floor in depth open, which is the focal
length's doing; the paces close that.
"""

import math

import torch
from torch import Tensor

from torchtrack.geometry.camera import Camera, camera_centres, cast_rays
from torchtrack.geometry.standing import person_boxes
from torchtrack.training.calibration.evidence import Evidence
from torchtrack.training.calibration.unknowns import named

_HEIGHT_SPREAD, _PACE_SPREAD = 0.05, 0.15  # of the logs, among people
_OUTLIERS = 0.2  # the share of false, cut and merged boxes, and of stretches with a halt or a turn
# Neighbours along a track err alike, and stretches overlap, so each counts as less than one observation.
_FIGURE_WEIGHT, _STRETCH_WEIGHT = 0.5, 0.25


def people_loss(values: Tensor, camera: Camera, evidence: Evidence, stature: float) -> Tensor:
    """Return the negative log-likelihood (...) of `values` (..., U), whose `camera` this is."""
    scene, people, tallness = named(values), evidence.people, evidence.boxes[:, 3] - evidence.boxes[:, 1]
    places, expected = stand(camera, evidence.boxes, stature)
    excess, box_noise = (
        (tallness / (expected[..., 3] - expected[..., 1]).clamp_min(0.1)).log(),
        scene["box_noise"].exp(),
    )
    loss = _loss(excess, people, _FIGURE_WEIGHT * evidence.weights, _HEIGHT_SPREAD, box_noise)

    start, end = evidence.stretches.T
    across, along = (places[..., end, :] - places[..., start, :]).unbind(-1)
    # A box's unsteady bottom shakes its person in depth, which would pass for a faster pace in that direction.
    height, usual = scene["height"].exp(), scene["pace"].exp() * evidence.seconds
    metres_a_pixel = (places[..., start, :].square().sum(-1) + height.square()) / (camera.focal[..., :1] * height)
    shake = (box_noise * tallness[start] * metres_a_pixel / usual).square().clamp_max(1)
    squared = across.square() + (along / scene["pace_in_depth"].exp()).square() / (1 + 2 * shake)
    haste = ((squared + 1e-6).sqrt() / usual).log()
    noise, weights = (
        ((2 * scene["pace_noise"]).exp() + shake / 2).sqrt(),
        torch.full_like(evidence.seconds, _STRETCH_WEIGHT),
    )
    return loss + _loss(haste, people[start], weights, _PACE_SPREAD, noise)


def stand(camera: Camera, boxes: Tensor, stature: float) -> tuple[Tensor, Tensor]:
    """Return where people (..., F, 2) stand whose boxes have the middles and bottoms of `boxes`, and their boxes.

    The `camera` hangs over the origin.
    """
    height = camera_centres(camera)[..., None, 2:]
    feet = base = _base(boxes)
    for _ in range(2):  # a body leans in the image and has toes, so its feet are not quite at its box's base
        rays = cast_rays(camera, feet, 2)[0]
        places = rays[..., :2] * height / (-rays[..., 2:]).clamp_min(1e-3)
        expected = person_boxes(camera, torch.cat([places, torch.full_like(places[..., :1], stature)], -1))[0]
        feet = feet + base - _base(expected)
    return places, expected


def _base(boxes: Tensor) -> Tensor:
    return torch.stack([(boxes[..., 0] + boxes[..., 2]) / 2, boxes[..., 3]], -1)


def _loss(errors: Tensor, people: Tensor, weights: Tensor, spread: float, noise: Tensor) -> Tensor:
    """Score `errors` (..., N) as a person's own offset of this `spread`, summed out on a grid, plus `noise`."""
    steps = torch.linspace(-4, 4, 33).to(errors)
    shares = (-3 * (steps.square() / 5).log1p()).log_softmax(0)
    scaled = (errors.unsqueeze(-1) - spread * steps) / noise.unsqueeze(-1)
    bell = (-0.5 * scaled.square().clamp_max(100)).exp() / (math.sqrt(2 * math.pi) * noise.unsqueeze(-1))
    logs = ((1 - _OUTLIERS) * bell + _OUTLIERS / (16 * spread)).log() * weights.unsqueeze(-1)
    present, people = people.unique(return_inverse=True)
    sums = logs.new_zeros(*errors.shape[:-1], len(present), len(steps)).index_add(-2, people, logs)
    return -(sums + shares).logsumexp(-1).sum(-1)

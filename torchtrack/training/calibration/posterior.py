"""How well a camera explains the people in its view. The model is ours."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torchtrack.geometry.camera import Camera, camera_centres, cast_rays
from torchtrack.geometry.mounting import mounted_camera
from torchtrack.geometry.standing import person_boxes
from torchtrack.training.calibration.evidence import Evidence

STATURE = 1.70  # metres


class Unknown(NamedTuple):
    usual: float
    spread: float  # of the prior
    lowest: float
    highest: float


UNKNOWNS = {
    "focal": Unknown(0.0, 0.5, -1.4, 2.5),  # log of image widths
    "tilt": Unknown(0.3, 0.6, -0.6, 1.65),
    "roll": Unknown(0.0, 0.08, -0.8, 0.8),
    "height": Unknown(1.4, 1.2, -0.65, 4.9),  # log of metres
    "barrel": Unknown(-0.02, 0.04, -0.14, 0.05),  # by how much the lens moves the image's corners outward
    "pace": Unknown(0.2, 0.2, -1.2, 1.2),  # log of this scene's usual metres a second
    "box_noise": Unknown(-3.3, 0.5, -4.2, -1.5),  # log of the spread of a figure's log height
    "pace_noise": Unknown(-2.1, 0.3, -2.8, -1.0),  # the same for a stretch's speed
}


def camera_of(values: Tensor, size: Tensor) -> Camera:
    """Return the cameras of `values` (..., U), which are in the order of `UNKNOWNS`."""
    focal, tilt, roll, height, barrel = values[..., :5].unbind(-1)
    focal = focal.exp() * size.max()
    return mounted_camera(focal, tilt, roll, height.exp(), barrel * (2 * focal / size.norm()).square(), size)


def prior_loss(values: Tensor) -> Tensor:
    usual, spread, _, _ = values.new_tensor(list(UNKNOWNS.values())).T
    return 4 * (((values - usual) / spread).square() / 7).log1p().sum(-1)  # Student's t


def people_losses(values: Tensor, evidence: Evidence, stature: float) -> Tensor:
    """Return each person's negative log-likelihood (..., P) under `values` (..., U)."""
    named = dict(zip(UNKNOWNS, values.unsqueeze(-1).unbind(-2)))
    places, expected = stand(camera_of(values, evidence.size), evidence.boxes, stature)
    count = int(evidence.people[-1]) + 1
    tallness = (evidence.boxes[:, 3] - evidence.boxes[:, 1]) / (expected[..., 3] - expected[..., 1]).clamp_min(0.1)
    heights = _by_person(tallness.log(), named["box_noise"].exp(), 0.5 * evidence.weights, evidence.people, count, 0.05)

    start, end = evidence.stretches.T
    speeds = ((places[..., end, :] - places[..., start, :]).square().sum(-1) + 1e-6).sqrt() / evidence.seconds
    weights = torch.full_like(evidence.seconds, 0.25)
    paces = _by_person(
        speeds.log() - named["pace"], named["pace_noise"].exp(), weights, evidence.people[start], count, 0.15
    )
    return heights + paces


def stand(camera: Camera, boxes: Tensor, stature: float) -> tuple[Tensor, Tensor]:
    """Return where people (..., F, 2) stand whose boxes have the middles and bottoms of `boxes`, and their boxes."""
    height = camera_centres(camera)[..., None, 2:]
    feet = target = _base(boxes)
    for _ in range(2):
        rays = cast_rays(camera, feet, 2)[0]
        places = rays[..., :2] * height / (-rays[..., 2:]).clamp_min(1e-3)
        expected = person_boxes(camera, torch.cat([places, torch.full_like(places[..., :1], stature)], -1))[0]
        feet = feet + target - _base(expected)
    return places, expected


def _base(boxes: Tensor) -> Tensor:
    return torch.stack([(boxes[..., 0] + boxes[..., 2]) / 2, boxes[..., 3]], -1)


def _by_person(errors: Tensor, noise: Tensor, weights: Tensor, people: Tensor, count: int, spread: float) -> Tensor:
    """Return each person's loss (..., P) for `errors` (..., N), of which a part with this `spread` is their own."""
    steps = torch.linspace(-4, 4, 33, dtype=errors.dtype, device=errors.device)
    shares = (-3 * (steps.square() / 5).log1p()).log_softmax(0)
    scaled = (errors.unsqueeze(-1) - spread * steps) / noise.unsqueeze(-1)
    density = 0.8 * (-0.5 * scaled.square()).exp() / (math.sqrt(2 * math.pi) * noise.unsqueeze(-1))
    logs = (density + 0.2 / (16 * spread)).log() * weights.unsqueeze(-1)
    sums = logs.new_zeros(*errors.shape[:-1], count, len(steps)).index_add(-2, people, logs)
    return -(sums + shares).logsumexp(-1)

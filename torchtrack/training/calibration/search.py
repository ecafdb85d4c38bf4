"""Where the descent starts: robust losses have many hollows, so the best point of a grid."""

import math

import torch
from torch import Tensor

from torchtrack.training.calibration.edges import edges_loss
from torchtrack.training.calibration.evidence import Evidence
from torchtrack.training.calibration.people import people_loss, stand
from torchtrack.training.calibration.unknowns import INDEX, UNKNOWNS, camera_of, prior_loss, table

_FIGURES = 300  # are enough to choose by


def start_from_people(evidence: Evidence, stature: float) -> Tensor:
    """Search focal lengths and horizons, each at the height that suits the boxes."""
    horizons = torch.cat([torch.linspace(-0.3, 0.9, 13), torch.logspace(0.05, 1.3, 8)]).double()
    focal, horizon = torch.cartesian_prod(horizons.new_tensor([-0.7, 0.0, 0.9]), horizons).T
    values = table(focal)[0].repeat(len(focal), 1)
    values[:, INDEX["box_noise"]] = math.log(0.08)  # as coarse as the grid
    values = _with_horizon(values, focal, horizon * evidence.size[1] / evidence.size.max(), evidence, stature)
    rows = slice(None, None, 1 + len(evidence.boxes) // _FIGURES)
    few = evidence._replace(
        boxes=evidence.boxes[rows],
        people=evidence.people[rows],
        weights=evidence.weights[rows] * (rows.step or 1),
        stretches=evidence.stretches[:0],
        seconds=evidence.seconds[:0],
    )
    return values[(people_loss(values, camera_of(values, few.size), few, stature) + prior_loss(values)).argmin()]


def start_from_edges(fitted: Tensor, evidence: Evidence, stature: float) -> Tensor:
    """Keep the horizon that was `fitted` to the people, and search focal lengths and the headings of the edges."""
    focal, tilt = fitted[INDEX["focal"]], fitted[INDEX["tilt"]]
    focals = focal + torch.linspace(-0.8, 0.8, 21).to(focal)
    focals = focals.clamp(UNKNOWNS["focal"].lowest, UNKNOWNS["focal"].highest)
    values = _with_horizon(fitted.repeat(len(focals), 1), focals, tilt.tan() * focal.exp(), evidence, stature)
    values[:, INDEX["pace"]] += (focals - focal) / 2
    values[:, INDEX["edge_noise"]] = math.log(0.02)
    camera = camera_of(values, evidence.size)
    losses = (people_loss(values, camera, evidence, stature) + prior_loss(values)).unsqueeze(1)
    turned = values.unsqueeze(1).repeat(1, 45, 1)
    turned[..., INDEX["heading"]] = torch.arange(-44.0, 45, 2).deg2rad()
    losses = losses + edges_loss(turned, camera_of(values.unsqueeze(1), evidence.size), evidence.edges)
    return turned.flatten(0, 1)[losses.argmin()]


def _with_horizon(values: Tensor, focal: Tensor, horizon: Tensor, evidence: Evidence, stature: float) -> Tensor:
    """Set the `focal` and the `horizon`, which is in longer sides above the axis, and then the height."""
    values[:, INDEX["focal"]], values[:, INDEX["tilt"]] = focal, (horizon / focal.exp()).atan()
    values[:, INDEX["tilt"]] += math.pi * (values[:, INDEX["tilt"]] < UNKNOWNS["tilt"].lowest)  # beyond straight down
    boxes, height = evidence.boxes[:: 1 + len(evidence.boxes) // 60], UNKNOWNS["height"]
    for _ in range(3):
        expected = stand(camera_of(values, evidence.size), boxes, stature)[1]
        ratios = (expected[..., 3] - expected[..., 1]).clamp_min(0.1) / (boxes[:, 3] - boxes[:, 1])
        values[:, INDEX["height"]] += ratios.log().median(1).values
        values[:, INDEX["height"]].clamp_(height.lowest, height.highest)
    return values

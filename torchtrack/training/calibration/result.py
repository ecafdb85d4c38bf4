"""A fitted camera, with how sure each of its values is."""

import math
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from torchtrack.geometry.camera import Camera
from torchtrack.training.calibration.people import stand
from torchtrack.training.calibration.unknowns import camera_of

# For focal length, tilt, roll and height: the error that no amount of evidence removes, as pixels are not quite square,
# floors not quite level, and the people in view not quite of the given height. Then the error beyond which a value is
# more assumed than measured. Lengths are logs and angles radians.
_LEAST_ERRORS = (0.02, 0.008, 0.008, 0.04)
_TOO_VAGUE = (0.22, 0.12, 0.04, 0.15)
_WORDS = {  # a value's name, its unit, and what would determine it
    "focal": ("focal length", "px", "people who walk both across the view and along it, or straight edges"),
    "tilt": ("tilt", "degrees", "people both near and far, and a known focal length"),
    "roll": ("roll", "degrees", "people both left and right"),
    "height": ("height", "m", "more people, both near and far"),
}


@dataclass(frozen=True, eq=False)
class CameraFit:
    """A camera that was fitted to its own view. It hangs over the origin and looks along y, with x to its right."""

    camera: Camera
    values: dict[str, float]  # focal in pixels, tilt and roll in degrees, height in metres
    errors: dict[str, float]  # their standard deviations
    undetermined: tuple[str, ...]  # the names of those that the view leaves open, so that they rest on a prior
    distance_error: float  # the standard deviation of a distance between people, as a share of it
    places: Tensor = field(repr=False)  # (N, 2) metres: where people were seen

    def __str__(self) -> str:
        lines = [
            f"{label:<13}{self.values[name]:8.{digits}f} +- {self.errors[name]:.{digits}f} {unit}"
            + (", not determined" if name in self.undetermined else "")
            for (name, (label, unit, _)), digits in zip(_WORDS.items(), (0, 1, 1, 2))
        ]
        return "\n".join([*lines, f"Distances on the floor are good to about {self.distance_error:.0%}."])


def doubts(fit: CameraFit) -> list[str]:
    """Say what the view leaves open, and what would help."""
    return [
        f"the view does not determine the camera's {label}, which is partly assumed; that takes {remedy}"
        for label, _, remedy in map(_WORDS.__getitem__, fit.undetermined)
    ]


def as_remarks(fit: CameraFit) -> dict[str, Any]:
    """Return what a calibration file says of the fit."""
    entries = {
        name: {
            "value": round(value, 3),
            "error": round(fit.errors[name], 3),
            "determined": name not in fit.undetermined,
        }
        for name, value in fit.values.items()
    }
    return {"estimate": entries | {"distance_error": round(fit.distance_error, 3)}}


def conclude(values: Tensor, cov: Tensor, size: Tensor, boxes: Tensor, stature: float) -> CameraFit:
    """Put fitted `values` (U,) and their `cov` into a user's terms. Distances are judged among the `boxes`."""
    least = values.new_tensor(_LEAST_ERRORS).square()
    cov = cov + torch.diag(torch.nn.functional.pad(least, [0, len(values) - len(least)]))
    camera, spreads = camera_of(values, size), cov.diag()[: len(least)].sqrt().tolist()
    focal, height = float(camera.focal[0]), float(values[3].exp())
    found = (focal, math.degrees(values[1]), math.degrees(values[2]), height)
    errors = (focal * spreads[0], math.degrees(spreads[1]), math.degrees(spreads[2]), height * spreads[3])
    vague = tuple(name for name, spread, limit in zip(_WORDS, spreads, _TOO_VAGUE) if spread > limit)
    distance_error = _distance_error(values, cov, size, boxes, stature)
    places = stand(camera, boxes, stature)[0]
    return CameraFit(camera, dict(zip(_WORDS, found)), dict(zip(_WORDS, errors)), vague, distance_error, places)


def _distance_error(values: Tensor, cov: Tensor, size: Tensor, boxes: Tensor, stature: float) -> float:
    """Carry the `cov` over to the log lengths of steps across and along the view from each box; take their median."""
    boxes, probe = boxes[:: 1 + len(boxes) // 50], 1e-5
    steps = 0.2 * (boxes[:, 3:] - boxes[:, 1:2]) * boxes.new_tensor([[0, 0, 0, 0], [1, 0, 1, 0], [0, 1, 0, 1]])[:, None]
    probed = torch.cat([values[None], values + probe * torch.eye(len(values)).to(values)])
    places = stand(camera_of(probed, size), (boxes + steps).flatten(0, 1), stature)[0].unflatten(1, [3, -1])
    logs = (places[:, 1:] - places[:, :1]).norm(dim=3).clamp_min(1e-9).log()
    slopes = (logs[1:] - logs[0]) / probe
    return float(torch.einsum("udn,uv,vdn->dn", slopes, cov, slopes).mean(0).median().sqrt())

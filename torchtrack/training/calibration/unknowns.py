"""What a calibration fits, and what is believed of it beforehand. `values` are (..., U), in the order of `UNKNOWNS`."""

from typing import NamedTuple

from torch import Tensor

from torchtrack.geometry.camera import Camera
from torchtrack.geometry.mounting import mounted_camera

_TAILS = 4  # degrees of freedom of the priors, which are Student's t: evidence overrules any of them


class Unknown(NamedTuple):
    usual: float
    spread: float
    lowest: float
    highest: float


UNKNOWNS = {
    "focal": Unknown(0.0, 0.45, -1.4, 2.5),  # log, in the image's longer side
    "tilt": Unknown(0.3, 0.5, -0.6, 1.9),  # radians
    "roll": Unknown(0.0, 0.05, -0.8, 0.8),
    "height": Unknown(1.4, 1.0, -0.65, 4.9),  # log of metres
    "bulge": Unknown(-0.02, 0.03, -0.14, 0.05),  # the share by which the lens moves the image's corners outward
    "axis_x": Unknown(0.0, 0.02, -0.25, 0.25),  # from the image's middle, in its longer side
    "axis_y": Unknown(0.0, 0.02, -0.25, 0.25),
    # The rest describe the scene. Left free, they keep the camera's uncertainty honest.
    "pace": Unknown(0.15, 0.2, -1.5, 1.5),  # log of the usual metres a second
    "pace_in_depth": Unknown(0.0, 0.08, -0.5, 0.5),  # log of how much faster people walk along the view than across
    "box_noise": Unknown(-3.5, 0.5, -4.2, -1.5),  # log of the spread of a person's log height
    "pace_noise": Unknown(-2.0, 0.3, -2.8, -1.0),  # the same for their speed
    "heading": Unknown(0.0, 10.0, -3.2, 3.2),  # radians from the x axis to the walls and joints
    "skew": Unknown(0.0, 0.01, -0.7, 0.7),  # by which those miss a right angle
    "edge_noise": Unknown(-4.6, 0.5, -5.3, -3.0),  # log of the spread of a long edge's direction
}
INDEX = {name: index for index, name in enumerate(UNKNOWNS)}


def table(like: Tensor) -> Tensor:
    """Return the fields of `UNKNOWNS` as rows (4, U)."""
    return like.new_tensor(list(UNKNOWNS.values())).T


def named(values: Tensor) -> dict[str, Tensor]:
    """Return each unknown's values as (..., 1)."""
    return dict(zip(UNKNOWNS, values.split(1, -1)))


def camera_of(values: Tensor, size: Tensor) -> Camera:
    focal, tilt, roll, height, bulge = values[..., :5].unbind(-1)
    focal = focal.exp() * size.max()
    camera = mounted_camera(focal, tilt, roll, height.exp(), bulge * (2 * focal / size.norm()).square(), size)
    return camera._replace(principal=camera.principal + values[..., 5:7] * size.max())


def prior_loss(values: Tensor) -> Tensor:
    usual, spread, _, _ = table(values)
    return (_TAILS + 1) / 2 * (((values - usual) / spread).square() / _TAILS).log1p().sum(-1)

"""Find a camera's floor where none is given, and put the tracks of a method that works in the image on a floor."""

import logging
import math
from dataclasses import replace

import torch
from torch import Tensor

from torchtrack.detectors import Detector
from torchtrack.errors import InputError
from torchtrack.geometry.camera import Camera
from torchtrack.geometry.standing import MEAN_HEIGHT, BoxFooting
from torchtrack.io.rig import Rig, RigCamera
from torchtrack.io.sources import Source
from torchtrack.trackers import FloorTracks, Tracks

logger = logging.getLogger(__name__)

AUTO = "auto"  # in place of a calibration file
_VELOCITY_MEMORY = 0.5  # seconds


def with_floor(source: Source, detector: Detector | None, device: torch.device) -> Rig:
    """Make a rig of one camera, calibrated from the people in its own view."""
    from torchtrack.pipeline import survey  # brings in Lightning, which other runs do without

    logger.info("%s: has no calibration, so its floor is first estimated from the people in view", source.path)
    seen = survey.survey(survey.sample(source, detector, device, survey.frame_budget(source)))
    try:
        fit = survey.fit_floor(source, seen)
    except InputError as error:
        raise InputError(f"{error}; or give a --calibration, as docs/calibration.md describes") from error
    logger.info(
        "%s: self-calibrated as %.1f m high and tilted by %.0f degrees; distances are good to about %.0f%%. "
        "`torchtrack calibrate` saves this for --calibration, and draws it",
        *(source.path, fit.values["height"], fit.values["tilt"], 100 * fit.distance_error),
    )
    width, height = fit.camera.size.int().tolist()
    return Rig(source.name, (RigCamera(replace(source, size=(width, height)), fit.camera),))


class Grounding:
    """Give one stream's tracks places and velocities in metres, frame after frame."""

    def __init__(self, camera: Camera) -> None:
        self._camera = Camera(*(field.double() for field in camera))
        self._footing = BoxFooting().double().requires_grad_(False)
        self._time = -math.inf
        self._ids, self._motion = torch.zeros(0, dtype=torch.long), torch.zeros(0, 5, dtype=torch.float64)

    def __call__(self, time: float, tracks: Tracks) -> FloorTracks:
        ids, height = tracks.ids.cpu(), torch.tensor(MEAN_HEIGHT, dtype=torch.float64)
        positions = self._footing(self._camera, tracks.boxes.cpu().double(), height).mean
        velocities = self._velocities(ids, positions, max(time - self._time, 1e-3))
        self._time = time
        return FloorTracks(ids, positions, velocities.float(), tracks.scores.cpu(), tracks.predicted.cpu(), (tracks,))

    def _velocities(self, ids: Tensor, positions: Tensor, dt: float) -> Tensor:
        """Return the fading mean of each person's moves; 0 for someone who was not in the last frame."""
        same = (ids.unsqueeze(1) == self._ids).double()
        before, velocities, weights = (same @ self._motion).split([2, 2, 1], 1)
        known = same.sum(1, True)
        weights = weights * math.exp(-dt / _VELOCITY_MEMORY) + known
        velocities = velocities.lerp((positions - before) / dt, known / weights.clamp_min(1.0))
        self._ids, self._motion = ids, torch.cat([positions, velocities, weights], 1)
        return velocities

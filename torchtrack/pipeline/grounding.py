"""Find a camera's floor where none is given, and put the tracks of a method that works in the image on a floor."""

import logging
import math
from dataclasses import replace

import torch
from torch import Tensor

from torchtrack.detectors import CascadeDetector, Detector
from torchtrack.errors import InputError
from torchtrack.geometry.camera import Camera
from torchtrack.geometry.standing import MEAN_HEIGHT, BoxFooting
from torchtrack.io.rig import Rig, RigCamera
from torchtrack.io.sources import Source
from torchtrack.trackers import FloorTracks, Tracks

logger = logging.getLogger(__name__)

AUTO = "auto"  # in place of a calibration file
_VELOCITY_MEMORY = 0.5  # seconds


def with_floor(source: Source, detector: Detector | None, device: torch.device, optional: bool) -> Source | Rig:
    """Make a rig of one camera, calibrated from the people in its own view.

    Where a floor is `optional`, a source stays as it is if it is endless, its camera moves, or too few are in view.
    """
    from torchtrack.pipeline import survey  # brings in Lightning, which other runs do without

    if optional and source.length is None:
        return _without_floor(source, "its end is not known")
    logger.info("%s: has no calibration, so its floor is first estimated from the people in view", source.path)
    # As many of a video's saved detections as of a detector's, so that both give the same tracks.
    frames = survey.DETECTOR_FRAMES if source.read_images else survey.GIVEN_FRAMES
    seen = survey.survey(survey.sample(source, detector, device, frames))
    if source.length and not isinstance(detector, CascadeDetector):  # whose boxes depend on the frames before
        source = replace(source, detected=seen.detected)
    if optional and seen.moving:
        return _without_floor(source, "the camera moves")
    try:
        fit = survey.fit_floor(source, seen)
    except InputError as error:
        if optional:
            return _without_floor(source, "too few people are seen")
        raise InputError(f"{error}; or give a --calibration, from four or more marks on the floor") from error
    logger.info(
        "%s: self-calibrated as %.1f m high and tilted by %.0f degrees; distances are good to about %.0f%%. "
        "`torchtrack calibrate` draws this floor, and saves it for --calibration",
        *(source.path, fit.values["height"], fit.values["tilt"], 100 * fit.distance_error),
    )
    width, height = fit.camera.size.int().tolist()
    return Rig(source.name, (RigCamera(replace(source, size=(width, height)), fit.camera),))


def _without_floor(source: Source, cause: str) -> Source:
    logger.info("%s: %s, so the method guesses the floor as it goes, and gives no metres", source.path, cause)
    return source


class Grounding:
    """Give one stream's tracks places and velocities in metres, frame after frame."""

    def __init__(self) -> None:
        self._footing = BoxFooting().double().requires_grad_(False)
        # The last frame's time, its ids, and their places, velocities and the weights of those.
        self.memory = (-math.inf, torch.zeros(0, dtype=torch.long), torch.zeros(0, 5, dtype=torch.float64))

    def __call__(self, camera: Camera, time: float, tracks: Tracks) -> FloorTracks:
        ids, height = tracks.ids.cpu(), torch.tensor(MEAN_HEIGHT, dtype=torch.float64)
        camera = Camera(*(field.double() for field in camera))
        positions = self._footing(camera, tracks.boxes.cpu().double(), height).mean
        velocities = self._velocities(ids, positions, time)
        return FloorTracks(ids, positions, velocities.float(), tracks.scores.cpu(), tracks.predicted.cpu(), (tracks,))

    def _velocities(self, ids: Tensor, positions: Tensor, time: float) -> Tensor:
        """Return the fading mean of each person's moves; 0 for someone who was not in the last frame."""
        last_time, last_ids, motion = self.memory
        same, dt = (ids.unsqueeze(1) == last_ids).double(), max(time - last_time, 1e-3)
        before, velocities, weights = (same @ motion).split([2, 2, 1], 1)
        known = same.sum(1, True)
        weights = weights * math.exp(-dt / _VELOCITY_MEMORY) + known
        velocities = velocities.lerp((positions - before) / dt, known / weights.clamp_min(1.0))
        self.memory = time, ids, torch.cat([positions, velocities, weights], 1)
        return velocities

"""Put the tracks of a method that works in the image on the floor of a calibrated camera."""

import math

import torch
from torch import Tensor

from torchtrack.geometry.camera import Camera
from torchtrack.geometry.standing import MEAN_HEIGHT, BoxFooting
from torchtrack.trackers import FloorTracks, Tracks

_VELOCITY_MEMORY = 0.5  # seconds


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

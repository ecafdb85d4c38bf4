"""The offline pass of `movement` (Negri and Garayalde 2017, section 5)."""

from collections import Counter

import numpy as np
import torch
from numpy.typing import NDArray

from torchtrack.geometry.boxes import decode_boxes
from torchtrack.geometry.camera import Camera
from torchtrack.geometry.standing import MEAN_HEIGHT, BoxFooting
from torchtrack.offline.boxes import BOX_REFINEMENT, BoxRefiner
from torchtrack.offline.concatenation import concatenate
from torchtrack.offline.refine import Refined, finish_tracks
from torchtrack.offline.sightings import Floats, Recording, Sightings
from torchtrack.trackers import SlotTracks
from torchtrack.trackers.movement import TargetState

_PLACE_VARIANCE = 0.02  # square metres by which a box's person may be off, whatever the view
_BOXES_AT_ONCE = 10_000


class TargetRefiner(BoxRefiner):
    """Drop the targets that were more often in VERIFY than STILL or WALKING, and concatenate the rest.

    Smoothing and the filling of gaps are `BoxRefiner`'s. So is the test of each whole track's trust, which the paper's
    detector did not need, as it gave no weak boxes.

    Args:
        camera: Puts the Kalman filter on the floor. Without one it works in the image, scaled by the people's height.
        gate: The most squared standard deviations between a lost target and its continuation.
        window: Seconds for which a continuation is sought, the paper's W.
    """

    def __init__(self, camera: Camera | None = None, gate: float = 3.84, window: float = 1.0) -> None:
        super().__init__(longest_pause=np.inf)
        self.camera, self.gate, self.window = camera, gate, window
        self._balance: Counter[int] = Counter()  # by track: its frames in STILL or WALKING, less those in VERIFY

    def add(self, time: float, boxes: NDArray[np.floating], slots: SlotTracks, stream: int = 0) -> None:
        super().add(time, boxes, slots, stream)
        assert slots.states is not None
        for slot, state in enumerate(slots.states[stream].tolist()):
            if state not in (TargetState.END, TargetState.INIT):
                self._balance[self._recorder.tracklet_in(slot)] += -1 if state == TargetState.VERIFY else 1

    def _refine(self, recording: Recording) -> Refined:
        sightings, times = recording.sightings, recording.times
        false = [track for track, balance in self._balance.items() if balance < 0]
        sightings = sightings.take(~np.isin(sightings.track, false))
        if len(sightings.track):
            places, noise = _in_image(sightings) if self.camera is None else _on_floor(sightings, self.camera)
            noise = (noise + _PLACE_VARIANCE * np.eye(2)) * (2 - sightings.trust[:, None, None])
            joined = concatenate(sightings.track, times[sightings.step], places, noise, self.gate, self.window)
            sightings = sightings._replace(track=joined)
        return finish_tracks(sightings, times, BOX_REFINEMENT)


def _in_image(sightings: Sightings) -> tuple[Floats, Floats]:
    """Return the boxes' centres and their covariances, in metres at the distance of the usual person."""
    usual = np.median(sightings.units[:, 0])
    spread = 0.05 * MEAN_HEIGHT * sightings.units[:, :1, None] / usual
    return sightings.values[:, :2] * MEAN_HEIGHT / usual, spread**2 * np.eye(2)


@torch.no_grad()
def _on_floor(sightings: Sightings, camera: Camera) -> tuple[Floats, Floats]:
    boxes, footing = decode_boxes(torch.from_numpy(sightings.values).T).T, BoxFooting().double()
    camera, height = Camera(*(field.double() for field in camera)), boxes.new_tensor(MEAN_HEIGHT)
    parts = [footing(camera, part, height) for part in boxes.split(_BOXES_AT_ONCE)]
    return torch.cat([part.mean for part in parts]).numpy(), torch.cat([part.cov for part in parts]).numpy()

"""The offline pass for boxes in one camera's image."""

import numpy as np
import torch
from numpy.typing import NDArray

from torchtrack.geometry.boxes import decode_boxes, encode_boxes
from torchtrack.offline.linking import Linking
from torchtrack.offline.refine import Refined, Refinement, refine
from torchtrack.offline.sightings import Floats, Indices, Recorder, Recording
from torchtrack.offline.smoothing import Smoothing
from torchtrack.trackers import SlotTracks, Tracks

# The axes are those of a box code; the centre's unit is the body height.
BOX_REFINEMENT = Refinement(
    Smoothing(
        stiffness=(0.13, 0.25, 0.36, 0.55),
        tension=(0.015, 0.04, 0.16, 0.044),
        outlier=(0.1, 0.17, 0.7, 0.16),
        doubt=5.7,
    ),
    Linking(
        longest_gap=5.5,
        place_noise=(0.065, 0.1, 1.0, 0.086),
        speed_noise=(0.1, 0.022, 0.0, 0.046),
        bias=4.3,
        online_bonus=2.3,
        length_weight=0.8,
        turn_weight=0.64,
        looks_weight=1.3,
        looks_tolerance=0.3,
    ),
    longest_pause=0.19,
    least_tracklet=0.3,
    neutral_trust=0.44,
    least_track=0.66,
    least_trust=0.14,
    longest_fill=5.5,
)


def measure_boxes(boxes: Floats) -> tuple[Floats, Floats]:
    """Return the codes (N, 4) of xyxy boxes, and the unit of each."""
    codes = encode_boxes(torch.tensor(boxes, dtype=torch.float64).T).T.numpy()
    return codes, np.exp(codes[:, 3:] * [1, 1, 0, 0])


def to_tracks(refined: Refined, step: int, detections: Indices, shift: Floats | float = 0.0) -> Tracks:
    """Return the people of one step. `detections` gives each slot's, and `shift` is added to the codes."""
    rows = refined.at(step)
    boxes = decode_boxes(torch.from_numpy(refined.values[rows] + shift).T).T
    taken = np.append(detections, -1)[refined.slot[rows]]
    scores = torch.from_numpy(refined.scores[rows]).float()
    return Tracks(torch.from_numpy(refined.ids[rows]), boxes.float(), scores, torch.from_numpy(taken))


class BoxRefiner:
    """Watch one stream of an online tracker, and afterwards give better tracks for the same frames.

    Args:
        longest_pause: Seconds unseen after which a track is cut, to be linked anew.
    """

    def __init__(self, longest_pause: float = BOX_REFINEMENT.longest_pause) -> None:
        self._recorder = Recorder(4, longest_pause)
        self._detections: list[Indices] = []
        self._shifts = [np.zeros(4)]

    @property
    def times(self) -> list[float]:
        return self._recorder.times

    def add(self, time: float, boxes: NDArray[np.floating], slots: SlotTracks, stream: int = 0) -> None:
        """Record the result of `Tracker.advance` on the detector's `boxes` (D, 4)."""
        detections = slots.detections[stream].numpy(force=True)
        seen = np.flatnonzero(detections >= 0)
        # Paths are smooth in the scene, not in the image of a camera that shakes.
        shift = self._shifts[-1] + np.pad(slots.camera_shift[stream].numpy(force=True), (0, 2))
        codes, units = measure_boxes(np.asarray(boxes, dtype=np.float64).reshape(-1, 4)[detections[seen]])
        born, trust = slots.born[stream].numpy(force=True), slots.quality[stream].sigmoid().double().numpy(force=True)
        embeddings = None if slots.embeddings is None else slots.embeddings[stream].numpy(force=True)[seen]
        self._recorder.add(time, seen, born[seen], codes - shift, units, trust[seen], embeddings)
        self._detections.append(detections.copy())
        self._shifts.append(shift)

    def finish(self) -> list[Tracks]:
        """Return the people in each frame that was added."""
        refined = self._refine(self._recorder.finish())
        return [to_tracks(refined, step, *seen) for step, seen in enumerate(zip(self._detections, self._shifts[1:]))]

    def _refine(self, recording: Recording) -> Refined:
        return refine(recording, BOX_REFINEMENT)

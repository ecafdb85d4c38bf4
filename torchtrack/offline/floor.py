"""The offline pass for a rig: on the floor, and then in each view under the new ids."""

import numpy as np
import torch
from scipy.special import expit

from torchtrack.offline.boxes import BOX_REFINEMENT, measure_boxes, to_tracks
from torchtrack.offline.linking import Linking
from torchtrack.offline.refine import Refined, Refinement, fill, refine
from torchtrack.offline.sightings import Floats, Indices, Recorder, Sightings
from torchtrack.offline.smoothing import Smoothing
from torchtrack.trackers import FloorSlots, FloorTracks

# The axes are x and y, in metres.
FLOOR_REFINEMENT = Refinement(
    Smoothing(stiffness=(0.2, 0.2), tension=(0.02, 0.02), outlier=(0.4, 0.4), doubt=8.0),
    Linking(
        longest_gap=5.5,
        place_noise=(0.3, 0.3),
        speed_noise=(0.25, 0.25),
        bias=4.5,
        online_bonus=3.0,
        length_weight=0.5,
        turn_weight=0.6,
        looks_weight=1.3,
        looks_tolerance=0.3,
    ),
    longest_pause=0.6,
    least_tracklet=0.3,
    neutral_trust=0.45,
    least_track=0.6,
    least_trust=0.05,
    longest_fill=5.5,
)
_LONGEST_FILL_IN_A_VIEW = 1.0  # seconds; for longer, someone may well have been out of this view


class FloorRefiner:
    """Watch one rig of an online tracker, and afterwards give better tracks for the same steps."""

    def __init__(self, cameras: int) -> None:
        self._cameras = cameras
        self._recorder = Recorder(2, FLOOR_REFINEMENT.longest_pause)
        self._online_ids: list[Indices] = []
        self._detections: list[Indices] = []  # (C, K) for each step
        self._boxes = [np.zeros((0, 7))]  # step, camera, slot and xyxy

    @property
    def times(self) -> list[float]:
        return self._recorder.times

    def add(self, time: float, slots: FloorSlots, rig: int = 0) -> None:
        """Record the result of `RigTracker.advance`."""
        own = FloorSlots(*(None if field is None else field[rig].numpy(force=True) for field in slots))  # type: ignore[arg-type]
        seen = np.flatnonzero(own.detected)
        detections = np.array(own.detections[: self._cameras])
        # A method without a detector has its projected bodies, wherever it saw the person.
        boxed = detections >= 0 if (detections >= 0).any() else np.asarray(own.shown[: self._cameras] & own.detected)
        camera, slot = boxed.nonzero()
        self._boxes.append(
            np.column_stack([np.full(len(slot), len(self.times)), camera, slot, own.boxes[camera, slot]])
        )
        self._detections.append(detections)
        self._online_ids.append(np.array(own.ids))
        places, trust = (
            np.asarray(own.measured[seen], dtype=np.float64),
            expit(np.asarray(own.quality[seen], dtype=np.float64)),
        )
        embeddings = None if own.embeddings is None else np.asarray(own.embeddings[seen])
        self._recorder.add(time, seen, np.asarray(own.born[seen]), places, np.ones_like(places), trust, embeddings)

    def finish(self) -> list[FloorTracks]:
        """Return the people in each step that was added."""
        recording = self._recorder.finish()
        refined = self._with_returns(refine(recording, FLOOR_REFINEMENT))
        velocities = _velocities(refined, recording.times)
        boxes = np.concatenate(self._boxes)
        views = [_view(refined, boxes[boxes[:, 1] == camera], recording.times) for camera in range(self._cameras)]
        steps = []
        for step, detections in enumerate(self._detections):
            fields = (refined.ids, refined.values, velocities, refined.scores, refined.slot)
            ids, places, speeds, scores, slots = (torch.from_numpy(field[refined.at(step)]) for field in fields)
            boxes_now = tuple(to_tracks(view, step, taken) for view, taken in zip(views, detections))
            steps.append(FloorTracks(ids, places, speeds.float(), scores.float(), slots < 0, boxes_now))
        return steps

    def _with_returns(self, refined: Refined) -> Refined:
        """Give one id to tracks that the online tracker knew as one person who left and came back."""
        ids = refined.ids.copy()
        latest: dict[int, tuple[int, int]] = {}  # by online id: its track's new id and last step
        order = refined.ids.argsort(kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(refined.ids[order])) + 1) if len(order) else []:
            known_as = [
                self._online_ids[step][slot] for step, slot in zip(refined.step[rows], refined.slot[rows]) if slot >= 0
            ]
            online_id = int(np.bincount(known_as).argmax())
            earlier_id, last_step = latest.get(online_id, (0, len(self.times)))
            if online_id and last_step < refined.step[rows[0]]:
                ids[rows] = earlier_id
            latest[online_id] = int(ids[rows[0]]), int(refined.step[rows[-1]])
        return refined._replace(ids=np.unique(ids, return_inverse=True)[1].astype(np.int64) + 1)


def _velocities(refined: Refined, times: Floats) -> Floats:
    """Return the mean of each row's velocities to its track's previous and next step."""
    order = np.lexsort([refined.step, refined.ids])
    step = refined.step[order]
    joined = ((np.diff(refined.ids[order]) == 0) & (np.diff(step) == 1))[:, None]
    moves, spans = np.diff(refined.values[order], axis=0) * joined, np.diff(times[step])[:, None] * joined
    velocities = np.zeros_like(refined.values)
    if len(order):
        moved, took = (np.pad(part, [(1, 0), (0, 0)]) + np.pad(part, [(0, 1), (0, 0)]) for part in (moves, spans))
        velocities[order] = moved / np.maximum(took, 1e-6)
    return velocities


def _view(refined: Refined, boxes: Floats, times: Floats) -> Refined:
    """Smooth one camera's `boxes`, rows of step, camera, slot and xyxy, under the ids of the `refined` tracks."""
    step, slot = boxes[:, 0].astype(np.int64), boxes[:, 2].astype(np.int64)
    width = max(slot.max(initial=0), refined.slot.max(initial=0)) + 2
    _, kept, rows = np.intersect1d(
        step * width + slot + 1, refined.step * width + refined.slot + 1, return_indices=True
    )
    sightings = Sightings(
        refined.ids[rows], step[kept], slot[kept], *measure_boxes(boxes[kept, 3:]), refined.scores[rows]
    )
    return fill(sightings.in_order(), times, BOX_REFINEMENT.smoothing, _LONGEST_FILL_IN_A_VIEW)

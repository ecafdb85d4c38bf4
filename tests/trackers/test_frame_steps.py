"""How `Tracker` and the pipeline serve a step that works on the pixels."""

import numpy as np
import pytest
import torch

import torchtrack
from torchtrack.io.ground import read_ground
from torchtrack.pipeline.methods import METHODS
from torchtrack.trackers import FusionTracker, Observation
from torchtrack.trackers.step import FrameStep


class Looking(FrameStep):
    """`fusion`, which keeps what it was shown."""

    def __init__(self):
        super().__init__()
        self.rows, self.columns, self.fusion, self.seen = 6, 8, FusionTracker(), []

    def init_state(self, batch, slots=32):
        return self.fusion.init_state(batch, slots)

    def forward(self, state, observation):
        self.seen.append(observation)
        return self.fusion(state, Observation(*observation[:3]))


def test_streams_of_any_size_arrive_as_one_batch():
    step = Looking()
    tracker, nobody = torchtrack.Tracker(step), np.zeros((2, 0, 4))
    white, grey = np.full((60, 80, 3), 255, np.uint8), np.full((30, 90, 3), 51, np.uint8)
    tracker.update(nobody, frame=[white, grey])
    tracker.update(nobody, frame=[white, None], detecting=[False, True])
    first, second = step.seen
    assert first.images.shape == (2, 3, 6, 8)
    assert first.images.mean([1, 2, 3]).tolist() == pytest.approx([1, 0.2])
    assert first.size.tolist() == second.size.tolist() == [[80, 60], [90, 30]]
    assert (second.active.tolist(), second.detecting.tolist()) == ([True, False], [False, True])


def test_frames_must_be_there_and_keep_their_size():
    tracker = torchtrack.Tracker(Looking())
    with pytest.raises(torchtrack.InputError, match="was given none"):
        tracker.update(None)
    tracker.update(None, frame=torch.zeros(3, 60, 80))
    with pytest.raises(torchtrack.InputError, match="from 80x60 to 40x30"):
        tracker.update(None, frame=torch.zeros(3, 30, 40))


def test_a_calibrated_camera_is_tracked_in_its_image_and_put_on_the_floor(room, monkeypatch):
    monkeypatch.setitem(METHODS, "looking", (Looking, None))
    with pytest.raises(torchtrack.InputError, match="several cameras"):
        torchtrack.track(room / "rig.yaml", method="looking")
    with pytest.raises(torchtrack.InputError, match="has no images"):
        torchtrack.track(room / "c0/det/det.txt", method="looking")
    options = {"method": "looking", "detector": "given", "calibration": room / "c0/calibration.yaml"}
    floors = [frame.floor for frame in torchtrack.track(room / "c0", **options)]
    truth, errors, speed_errors = read_ground(room / "truth.csv"), [], []
    for number, floor in enumerate(floors[10:], 11):
        now, before = (torch.from_numpy(truth.positions[truth.at(frame)]) for frame in (number, number - 2))
        distances, who = torch.cdist(floor.positions, now).min(1)
        errors += distances.tolist()
        speed_errors += (floor.velocities - (now - before)[who] / 0.2).norm(dim=1).tolist()
    assert len(errors) > 100
    assert np.median(errors) < 0.15
    assert np.median(speed_errors) < 0.4

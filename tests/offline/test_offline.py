import numpy as np
import pytest
import torch

import torchtrack
from tests.helpers import as_rows, person
from torchtrack.io.mot import format_rows
from torchtrack.offline.sightings import Sightings
from torchtrack.offline.smoothing import Smoothing, smooth


def run(tmp_path, detections, offline):
    """Track rows of frame, box and score, at 10 frames/s."""
    frames, boxes, scores = zip(*detections)
    (tmp_path / "boxes.txt").write_text("".join(format_rows(frames, -1, boxes, scores)))
    return list(torchtrack.track(tmp_path / "boxes.txt", fps=10, offline=offline))


def test_a_gap_too_long_for_the_online_tracker_is_linked_and_filled(tmp_path):
    detections = [(frame, person(8 * frame), 0.9) for frame in [*range(1, 40), *range(75, 110)]]
    assert set(as_rows(run(tmp_path, detections, offline=False)).ids) == {1, 2}
    frames = run(tmp_path, detections, offline=True)
    assert [frame.ids.tolist() for frame in frames] == [[1]] * 109
    assert [frame.number for frame in frames if frame.predicted] == list(range(40, 75))
    torch.testing.assert_close(frames[56].boxes[0], torch.tensor(person(8.0 * 57)), atol=4, rtol=0)


def test_a_flicker_is_pruned(tmp_path):
    detections = [(frame, person(100), 0.9) for frame in range(1, 40)] + [(20, person(500), 0.95)]
    assert set(as_rows(run(tmp_path, detections, offline=False)).ids) == {1, 2}
    assert set(as_rows(run(tmp_path, detections, offline=True)).ids) == {1}


def test_jitter_is_smoothed_more_than_online(tmp_path):
    truth = np.array([person(5 * frame + offset) for frame in range(100) for offset in (0, 300, 600)])
    noisy = truth + np.random.default_rng(0).normal(0, 3, truth.shape)
    detections = [(index // 3 + 1, box, 0.9) for index, box in enumerate(noisy)]

    def error(offline):
        boxes = torch.cat([frame.boxes[frame.boxes[:, 0].argsort()] for frame in run(tmp_path, detections, offline)])
        return np.abs(boxes.numpy() - truth).mean()

    assert error(offline=True) < 0.8 * error(offline=False)


@pytest.mark.parametrize("score", [0.01, 0.9])
def test_a_single_detection_gives_no_tracks(tmp_path, score):
    assert [len(frame) for frame in run(tmp_path, [(2, person(0), score)], offline=True)] == [0, 0]


def test_smoothing_keeps_straight_lines_at_uneven_times_and_keeps_tracks_apart():
    times = np.random.default_rng(0).uniform(0.02, 0.3, 12).cumsum()
    track, step = np.array([4, 4, 4, 4, 9, 9, 9, 11]), np.array([0, 1, 6, 7, 3, 4, 11, 5])

    def line(track, step):
        return (100.0 * track + (track - 6) * times[step])[:, None]

    sightings = Sightings(track, step, step, line(track, step), np.ones((8, 1)), np.ones(8))
    paths = smooth(sightings, times, Smoothing((0.5,), (0.0,), (1.0,), doubt=1))
    assert paths.step.tolist() == [*range(8), *range(3, 12), 5]
    assert paths.values == pytest.approx(line(paths.track, paths.step))

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from torchtrack import InputError
from torchtrack.io import open_source, read_tracks
from torchtrack.simulation import Scenario, simulate
from torchtrack.simulation.lanes import walk_lanes
from torchtrack.simulation.world import walk


def test_the_seed_decides_the_scene(tmp_path):
    def files(name, seed):
        simulate(tmp_path / name, Scenario(people=3, seconds=0.4, size=(96, 64), seed=seed))
        return [(tmp_path / name / file).read_bytes() for file in ("video.mp4", "det/det.txt", "gt/gt.txt")]

    first = files("a", 5)
    assert first == files("b", 5)
    assert all(one != other for one, other in zip(first, files("c", 6)))


def test_people_walk_at_human_speeds_and_not_through_each_other():
    crowd = walk(np.random.default_rng(0), 12, (10, 8), frames=300, fps=10, leave=0)
    speeds = np.linalg.norm(np.diff(crowd.positions, axis=0), axis=2) * 10
    assert 0.9 < np.median(speeds) < 1.4
    assert min(pdist(positions).min() for positions in crowd.positions) > 0.25


def test_the_truth_frames_what_moves_in_the_video(scene):
    images = np.stack([frame.image for frame in open_source(scene).frames()]).astype(float)
    truth, moving = read_tracks(scene / "gt/gt.txt"), np.abs(images[30] - np.median(images, 0)).max(2) > 40
    boxed = np.zeros_like(moving)
    for left, top, right, bottom in truth.boxes[truth.at(31)].round().astype(int):
        boxed[top - 1 : bottom + 2, left - 1 : right + 2] = True
    assert boxed[moving].mean() > 0.9
    assert moving[boxed].mean() > 0.25


def test_an_impossible_scenario_is_named():
    with pytest.raises(InputError, match="people must lie between 1 and 1000, not 0"):
        Scenario(people=0)


def test_a_dense_crowds_lanes_cross_and_turn_back_and_nobody_jumps():
    crowd = walk_lanes(np.random.default_rng(0), 150, (14, 12), frames=75, fps=5)
    same = crowd.ids[1:] == crowd.ids[:-1]
    velocities = np.diff(crowd.positions, axis=0) * 5 * same[..., None]
    assert np.linalg.norm(velocities, axis=2).max() < 3
    assert crowd.ids.max() > 200
    assert all(len(set(ids)) == 150 for ids in crowd.ids)
    assert all((velocities @ way > 0.8).mean() > 0.05 for way in ([1, 0], [-1, 0], [0, 1], [0, -1]))
    assert ((velocities[..., 1].max(0) > 0.9) & (velocities[..., 1].min(0) < -0.9)).mean() > 0.25

"""Whether the walking model helps `fusion` on the floor: python -m benchmarks.choice_in_fusion"""

import torch

from benchmarks.choice import CALIBRATION, PETS, floor_scores, pets_truth
from benchmarks.common import DATA, print_table
from torchtrack.io.ground import read_ground
from torchtrack.models import Forecaster, Walkers
from torchtrack.pipeline.job import Job
from torchtrack.tensors import grow
from torchtrack.trackers import BehaviourFilter, FloorFusionTracker


class WalksWhenHidden(FloorFusionTracker):
    """An undetected person's velocity follows the walking model's mean, with interactions, where it would decay."""

    def __init__(self) -> None:
        super().__init__()
        self.walking = Forecaster().walking

    def forward(self, state, observation):
        before = state.belief.velocity.transpose(1, 2)
        state, tracks = super().forward(state, observation)
        confirmed = state.slots.confirmed.squeeze(1)
        logs = self.walking(Walkers(tracks.positions, before, tracks.positions + before, confirmed))
        mean = (logs.exp().unsqueeze(3) * self.walking.cells(before)).sum(2)
        steered = before.lerp(mean, (observation.dt / self.walking.step).clamp_max(1).view(-1, 1, 1))
        velocity = torch.where((confirmed & ~tracks.detected).unsqueeze(2), steered, tracks.velocities)
        return state._replace(belief=state.belief._replace(velocity=velocity.transpose(1, 2))), tracks


class HidesLowMarks(FloorFusionTracker):
    """A track that is old enough for a mark is not reported until it has had a good one."""

    def __init__(self) -> None:
        super().__init__()
        self.behaviour, self.trails, self.walked = BehaviourFilter(), None, None

    def forward(self, state, observation):
        state, tracks = super().forward(state, observation)
        fresh = self.behaviour.start(tracks.positions), torch.zeros_like(tracks.born)
        trails, walked = fresh if self.trails is None else grow((self.trails, self.walked), fresh)
        self.trails = self.behaviour.extend(trails, tracks.positions, observation.dt.unsqueeze(1))
        self.trails = self.trails._replace(ages=state.age.squeeze(1))
        self.walked = (walked & ~tracks.born) | (self.behaviour(self.trails)[1] >= 0.5)
        return state, tracks._replace(reported=tracks.reported & (self.walked | (self.trails.ages < 1.8)))


def main() -> None:
    torch.set_num_threads(1)
    wildtrack = DATA / "rigs/wildtrack"
    scenes = {
        "PETS09-S2L1, one view": (PETS / "det/det.txt", {"calibration": CALIBRATION, "fps": 7}, pets_truth()),
        "wildtrack": (wildtrack / "rig.yaml", {}, read_ground(wildtrack / "truth.csv")),
    }
    rows = []
    for kind in (FloorFusionTracker, WalksWhenHidden, HidesLowMarks):
        rows.append([kind.__name__])
        for source, options, truth in scenes.values():
            job = Job([source], device="cpu", **options)
            tracker = job.runs[0].tracker
            tracker.step = kind()
            tracker.reset()
            scores = floor_scores(job.online(None), truth)
            rows[-1].append(f"{scores['MOTA']:.1f} / {scores['IDF1']:.1f} / {scores['FP']} / {scores['FN']}")
    print_table("MOTA / IDF1 / false positives / misses, within 1 m", ["Step", *scenes], rows)


if __name__ == "__main__":
    main()

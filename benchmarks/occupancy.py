"""The occupancy method's accuracy and speed: python -m benchmarks.occupancy"""

import tempfile
import time
from itertools import islice
from pathlib import Path

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from benchmarks.common import DATA, print_table, track_and_score
from torchtrack.features.motion_edges import Background
from torchtrack.fields import Peaks
from torchtrack.geometry import Camera, stack_cameras
from torchtrack.io.alignment import align
from torchtrack.io.ground import read_ground
from torchtrack.io.rig import read_rig
from torchtrack.pipeline.job import Job
from torchtrack.simulation import Scenario, simulate
from torchtrack.trackers import OccupancyTracker, RigFrames
from torchtrack.trackers.pixels import shrink

PAPERS_ROOM = Scenario(cameras=4, people=3, seconds=20, fps=15, size=(1024, 768), floor=(5, 6), seed=3)
SETTLING = 4.0  # seconds for the people of the first frame to fade from the background


@torch.inference_mode()
def mode_errors(folder: Path) -> np.ndarray:
    """Return the metres from each person to their mode, among the map's highest as many as there are people.

    The map is that of all motion edges. The tracker runs alongside only to keep the background, as in the method.
    """
    rig, truth, tracker = read_rig(folder / "rig.yaml"), read_ground(folder / "truth.csv"), OccupancyTracker()
    cameras = Camera(*(field[None].float() for field in stack_cameras([one.camera for one in rig.cameras])))
    state, active, errors = tracker.init_state(cameras, slots=16), torch.ones(1, len(rig.cameras), dtype=torch.bool), []
    for step in align(rig, [source.frames() for source in rig.sources]):
        frames = [torch.from_numpy(one.image).permute(2, 0, 1) for one in step.frames]
        images, people = shrink(frames, tracker.rows, tracker.columns), truth.positions[truth.at(step.number)]
        if step.time > SETTLING:
            moving, edges = tracker.motion_edges(Background(*(field[0] for field in state.background)), images)
            occupancy = tracker.occupancy(cameras, state.area, moving.transpose(0, 1), edges.transpose(0, 1))
            distances = cdist(people, Peaks(count=len(people))(occupancy, state.area)[0][0])
            errors += distances[linear_sum_assignment(distances)].tolist()
        state, _ = tracker(state, RigFrames(cameras, active, images[None], torch.tensor([1 / rig.fps])))
    return np.array(errors)


def steps_a_second(rig: Path, method: str, steps: int) -> float:
    """Time a rig from its files to tracks, decoding included, after the networks have loaded and one step is done."""
    job = Job([rig], method=method)
    run = job.online(job.load_networks())
    next(run)
    start = time.perf_counter()
    return sum(1 for _ in islice(run, steps)) / (time.perf_counter() - start)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        room = Path(scratch)
        simulate(room, PAPERS_ROOM)
        errors = mode_errors(room)
        print(f"Modes in the simulated room: mean error {errors.mean():.3f} m, median {np.median(errors):.3f} m")
        rows = []
        for name, folder in {"simulated room": room, "terrace": DATA / "rigs/terrace"}.items():
            scores = track_and_score(folder / "rig.yaml", folder, 0.5, method="occupancy")
            ours, detector = (
                steps_a_second(folder / "rig.yaml", "occupancy", 1000),
                steps_a_second(folder / "rig.yaml", "fusion", 4),
            )
            rows.append(
                [
                    name,
                    *(scores[key] for key in ("MODA", "MOTA", "IDF1", "Error_cm")),
                    ours,
                    f"{detector:.2f}",
                    ours / detector,
                ]
            )
    print_table("occupancy", ["Rig", "MODA", "MOTA", "IDF1", "Error, cm", "Steps/s", "fusion with DETR", "Ratio"], rows)


if __name__ == "__main__":
    main()

"""The crowd method's accuracy and speed: python -m benchmarks.crowd [SCENE | speed | hmm]..."""

import sys
import time
from dataclasses import replace
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
import torch

from benchmarks.common import CACHE, DATA, print_table
from benchmarks.crowd_peers import ColourParticles, LucasKanade
from torchtrack import Tracker
from torchtrack.io import BoxRows, Source, open_source, read_tracks
from torchtrack.io.mot import PEDESTRIAN
from torchtrack.models.crowd import CrowdModel
from torchtrack.models.emissions import GaussianEmission
from torchtrack.models.hmm import HiddenMarkovModel
from torchtrack.simulation import Scenario, simulate
from torchtrack.trackers import CrowdTracker
from torchtrack.training.crowd import fit_on_source

SIMULATED, TERRACE = CACHE / "dense-crowd", DATA / "rigs/terrace-25fps"
# The source, a factor on its size, and the frames to fit on and to track. No setting was tuned on the tracked ones.
SCENES = {
    "simulated": (SIMULATED, 1, range(250), range(250, 400)),
    "simulated-small": (SIMULATED, 0.4, range(250), range(250, 400)),
    "terrace": (TERRACE / "c0.mp4", 1, range(1500, 2000), range(2000, 2500)),
    "MOT17-09": (DATA / "video/MOT17-09", 1, range(262), range(262, 525)),
    "TUD-Stadtmitte": (DATA / "video/TUD-Stadtmitte", 1, range(90), range(90, 179)),
}
TARGETS = 100


class Ours:
    def __init__(self, model: CrowdModel, fps: float, **settings) -> None:
        self.tracker = Tracker(CrowdTracker(model, given_starts=True, **settings), fps=fps)
        self.names, self.centres = {}, {}

    def __call__(self, image: np.ndarray, starts: dict, wanted: set) -> dict:
        """A target that has ended stays where it was last."""
        tracks = self.tracker.update(np.array(list(starts.values())), frame=image)
        for number, row, box in zip(tracks.ids.tolist(), tracks.detections.tolist(), tracks.boxes.numpy()):
            if row >= 0:
                self.names[number] = list(starts)[row]
            self.centres[self.names[number]] = (box[:2] + box[2:]) / 2
        return self.centres


def clip(path: Path, scale: float, frames: range) -> Source:
    if path == SIMULATED and not (path / "truth.csv").exists():
        simulate(path, Scenario.dense(seconds=16, seed=7))
    source = open_source(path)
    size = tuple(round(side * scale) for side in source.size)

    def read():
        for seconds, image in islice(source.read_images(), frames.start, frames.stop):
            yield seconds, image if scale == 1 else cv2.resize(image, size, interpolation=cv2.INTER_AREA)

    return replace(source, read_images=read, size=size, length=len(frames))


def true_tracks(path: Path, scale: float, frames: range) -> BoxRows:
    """Return the pedestrians in the `frames`, numbered anew, each up to their first absence. Of a crowd, a sample."""
    truth = read_tracks(path / "gt/gt.txt" if path.is_dir() else path.with_name(f"{path.stem}-gt.txt"))
    truth = truth._replace(frames=truth.frames - frames.start, boxes=truth.boxes * scale)
    keep = (truth.scores > 0) & (truth.classes == PEDESTRIAN) & (truth.frames >= 1) & (truth.frames <= len(frames))
    if len(first := truth.ids[keep & (truth.frames == 1)]) > TARGETS:
        keep &= np.isin(truth.ids, np.random.default_rng(0).choice(first, TARGETS, replace=False))
    for one in np.unique(truth.ids[keep]):
        rows = np.flatnonzero(keep & (truth.ids == one))
        keep[rows] = truth.frames[rows] - truth.frames[rows[0]] == np.arange(len(rows))
    return BoxRows(*(column[keep] for column in truth))


def centre_errors(source: Source, truth: BoxRows, trackers: dict) -> dict[str, float]:
    """Start each person from their first true box, and return each tracker's mean error over all true boxes."""
    errors, started = {name: [] for name in trackers}, set()
    for frame in source.frames():
        rows = truth.at(frame.number)
        people = dict(zip(truth.ids[rows].tolist(), truth.boxes[rows]))
        starts = {one: box for one, box in people.items() if one not in started}
        started |= set(starts)
        for name, tracker in trackers.items():
            centres = tracker(frame.image, starts, set(people))
            errors[name] += [np.hypot(*(centres[one] - (box[:2] + box[2:]) / 2)) for one, box in people.items()]
    return {name: float(np.mean(values)) for name, values in errors.items()}


def accuracy(name: str) -> dict[str, float]:
    path, scale, fitted, tracked = SCENES[name]
    source, model = clip(path, scale, tracked), fit_on_source(clip(path, scale, fitted), torch.device("cpu"))
    trackers = {
        "crowd": Ours(model, source.fps),
        "No prior": Ours(model, source.fps, learned_prior=False),
        "Not adaptive": Ours(model, source.fps, adaptive_likelihood=False),
        "Colour": ColourParticles(),
        "LK, centre": LucasKanade(1),
        "LK, median": LucasKanade(5),
    }
    return centre_errors(source, true_tracks(path, scale, tracked), trackers)


def speed() -> None:
    """Time both on the same decoded frames, in turn, by CPU time."""
    source, truth = clip(SIMULATED, 1, range(50)), true_tracks(SIMULATED, 1, range(50))
    images, seconds = [frame.image for frame in source.frames()], np.zeros(2)
    tracker = Tracker(CrowdTracker(fit_on_source(source, torch.device("cpu")), given_starts=True))
    tracker.update(truth.boxes[truth.at(1)], frame=images[0])
    greys = [cv2.cvtColor(image, cv2.COLOR_RGB2GRAY) for image in images]
    for image, previous, grey in zip(images[1:], greys, greys[1:]):
        marks = [time.process_time()]
        tracker.update(None, frame=image)
        marks.append(time.process_time())
        cv2.calcOpticalFlowFarneback(previous, grey, None, 0.5, 3, 15, 3, 5, 1.2, 0)
        seconds += np.diff([*marks, time.process_time()])
    ours, theirs = (len(images) - 1) / seconds
    print(f"{TARGETS} targets at 720x480: {ours:.1f} frames/s; Farneback {theirs:.1f}; ratio {ours / theirs:.2f}")


def hmm_speed(tubes: int = 1000, steps: int = 100, states: int = 4, iterations: int = 10) -> None:
    from hmmlearn.hmm import GaussianHMM

    torch.manual_seed(0)
    means = 2 * torch.randn(tubes, states, 3, dtype=torch.float64)
    data = means[:, torch.randint(states, (steps,))] + torch.randn(tubes, steps, 3)
    covariances, even = (
        torch.eye(3).double().repeat(tubes, states, 1, 1),
        means.new_ones(tubes, states, states) / states,
    )
    start = time.process_time()
    HiddenMarkovModel(GaussianEmission(means, covariances), even[:, 0], even).fit(data[None], iterations=iterations)
    ours, start = time.process_time() - start, time.process_time()
    for tube in range(tubes):
        peer = GaussianHMM(states, "full", n_iter=iterations, tol=-np.inf, init_params="")
        peer.startprob_, peer.transmat_ = even[tube, 0].numpy(), even[tube].numpy()
        peer.means_, peer.covars_ = means[tube].numpy(), covariances[tube].numpy()
        peer.fit(data[tube].numpy())
    theirs = time.process_time() - start
    print(f"EM on {tubes} tubes: {ours:.2f} s; hmmlearn {theirs:.1f} s; ratio {theirs / ours:.0f}")


def main(parts: list[str]) -> None:
    torch.set_num_threads(1)
    cv2.setNumThreads(1)
    if scores := {name: accuracy(name) for name in parts if name in SCENES}:
        header = ["Scene", *next(iter(scores.values()))]
        print_table("Mean centre error, pixels", header, [[name, *row.values()] for name, row in scores.items()])
    if "speed" in parts:
        speed()
    if "hmm" in parts:
        hmm_speed()


if __name__ == "__main__":
    main(sys.argv[1:] or [*SCENES, "speed", "hmm"])

"""The crowd method's accuracy and speed: python -m benchmarks.crowd [SCENE | speed | hmm]..."""

import sys
import time
from dataclasses import replace
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
import torch

from benchmarks.common import CACHE, DATA, box_rows, print_table
from benchmarks.crowd_peers import ColourParticles, LucasKanade
from torchtrack import Tracker
from torchtrack.io import BoxRows, Source, open_source, read_detections, read_tracks
from torchtrack.io.mot import PEDESTRIAN
from torchtrack.metrics import evaluate_boxes
from torchtrack.models.crowd import CrowdModel
from torchtrack.models.emissions import GaussianEmission
from torchtrack.models.hmm import HiddenMarkovModel
from torchtrack.simulation import Scenario, simulate
from torchtrack.trackers import CrowdTracker
from torchtrack.training.crowd import fit_on_source

SIMULATED, TERRACE = CACHE / "dense-crowd", DATA / "rigs/terrace-25fps"
# The source, a factor on its size, and the frames to fit on and to track. docs/crowd.md says what was tuned on which.
SCENES = {
    "simulated": (SIMULATED, 1, range(200), range(200, 300)),
    "simulated-small": (SIMULATED, 0.4, range(200), range(200, 300)),
    "terrace": (TERRACE / "c0.mp4", 1, range(1500, 2000), range(2000, 2500)),
    "MOT17-09": (DATA / "video/MOT17-09", 1, range(262), range(262, 525)),
    "TUD-Stadtmitte": (DATA / "video/TUD-Stadtmitte", 1, range(90), range(90, 179)),
}
TARGETS = 100
# The flow's share in the velocity of a new track, and in that of a hidden one in each frame.
MIXES = {"fusion": (0.0, 0.0), "Flow for new": (0.7, 0.0), "Flow for hidden": (0.0, 0.05)}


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


class FusionWithFlow:
    """`fusion` on a source's own detections, with the flow that `ours` predicts mixed into some tracks' velocities."""

    def __init__(self, ours: Ours, detections: BoxRows, first_frame: int, new: float, hidden: float) -> None:
        self.ours, self.detections, self.new, self.hidden = ours.tracker, detections, new, hidden
        self.tracker, self.first_frame, self.rows = Tracker(), first_frame, []

    @torch.inference_mode()
    def watch(self, number: int, seconds: float) -> None:
        rows, step = self.detections.at(self.first_frame + number), self.ours.step
        slots = self.tracker.advance(self.detections.boxes[rows], self.detections.scores[rows], seconds)
        belief, zoom = self.tracker.state.belief, step.model.width / step.columns
        codes = torch.cat([belief.position[:, :2] / zoom, belief.position[:, 2:] - np.log(zoom)], 1).mT
        flow, _, _, known = step.flow_at(step.model.predicted(self.ours.state.outlook), codes)
        share = (self.new * slots.born + self.hidden * (slots.detections < 0)) * known
        belief.velocity[:, :2].lerp_(zoom * flow.mT, share.unsqueeze(1))
        shown = zip(slots.ids[slots.reported].tolist(), slots.boxes[slots.reported].tolist())
        self.rows += [[number, one, *box] for one, box in shown]


def clip(path: Path, scale: float, frames: range) -> Source:
    if path == SIMULATED and not (path / "truth.csv").exists():
        simulate(path, Scenario.dense(seconds=18, seed=1))
    source = open_source(path)
    size = tuple(round(side * scale) for side in source.size)

    def read():
        for seconds, image in islice(source.read_images(), frames.start, frames.stop):
            yield seconds, image if scale == 1 else cv2.resize(image, size, interpolation=cv2.INTER_AREA)

    return replace(source, read_images=read, size=size, length=len(frames))


def true_tracks(path: Path, scale: float, frames: range, most: float = TARGETS) -> BoxRows:
    """Return the pedestrians in the `frames`, numbered anew, each up to their first absence. Of a crowd, a sample."""
    truth = read_tracks(path / "gt/gt.txt" if path.is_dir() else path.with_name(f"{path.stem}-gt.txt"))
    truth = truth._replace(frames=truth.frames - frames.start, boxes=truth.boxes * scale)
    keep = (truth.scores > 0) & (truth.classes == PEDESTRIAN) & (truth.frames >= 1) & (truth.frames <= len(frames))
    if len(first := truth.ids[keep & (truth.frames == 1)]) > most:
        keep &= np.isin(truth.ids, np.random.default_rng(0).choice(first, TARGETS, replace=False))
    for one in np.unique(truth.ids[keep]):
        rows = np.flatnonzero(keep & (truth.ids == one))
        keep[rows] = truth.frames[rows] - truth.frames[rows[0]] == np.arange(len(rows))
    return BoxRows(*(column[keep] for column in truth))


def centre_errors(source: Source, truth: BoxRows, trackers: dict, watchers=()) -> dict[str, float]:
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
        for watcher in watchers:
            watcher.watch(frame.number, frame.time)
    return {name: float(np.mean(values)) for name, values in errors.items()}


def accuracy(name: str) -> tuple[dict[str, float], dict[str, float]]:
    """Return the centre errors, and where the scene has detections, the HOTA of `fusion`."""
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
    fusions = {}
    if path.is_dir() and scale == 1:
        found = read_detections(path / "det/det.txt")
        fusions = {key: FusionWithFlow(trackers["crowd"], found, tracked.start, *mix) for key, mix in MIXES.items()}
    errors = centre_errors(source, true_tracks(path, scale, tracked), trackers, fusions.values())
    everyone = true_tracks(path, scale, tracked, np.inf)
    hotas = {
        key: evaluate_boxes(everyone, box_rows(np.array(one.rows))).scores()["HOTA"] for key, one in fusions.items()
    }
    return errors, hotas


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
    results = {name: accuracy(name) for name in parts if name in SCENES}
    for index, title in enumerate(["Mean centre error, pixels", "HOTA"]):
        if rows := {name: result[index] for name, result in results.items() if result[index]}:
            header = ["Scene", *next(iter(rows.values()))]
            print_table(title, header, [[name, *row.values()] for name, row in rows.items()])
    if "speed" in parts:
        speed()
    if "hmm" in parts:
        hmm_speed()


if __name__ == "__main__":
    main(sys.argv[1:] or [*SCENES, "speed", "hmm"])

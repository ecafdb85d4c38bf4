"""The Bayes-network method beside its paper: python -m benchmarks.bayes [setups] [speed] [fusion] [picture]"""

import sys
import tempfile
import time
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure

from benchmarks.common import DATA, ROOT, box_rows, print_table
from torchtrack import Tracker
from torchtrack.geometry.camera import Camera
from torchtrack.io import BoxRows, open_source, read_tracks
from torchtrack.metrics import evaluate_boxes
from torchtrack.pipeline.grounding import with_floor
from torchtrack.pipeline.settings import detector_loader
from torchtrack.simulation import Scenario, simulate
from torchtrack.trackers import BayesTracker, FusionTracker
from torchtrack.trackers.bayes import ClassifierFactor
from torchtrack.trackers.bayes.figures import feet_and_sides
from torchtrack.trackers.bayes.network import FACTORS
from torchtrack.trackers.pixels import shrink
from torchtrack.training.priors import Examples, grow_priors, judge

SEQUENCES = ("MOT17-11", "TUD-Stadtmitte")
SETUPS = {
    "Forest alone": {"network": False, "kalman": False},
    "With the Kalman filter": {"network": False},
    "Whole network": {},
}
FIGURES = ("PBM", "Recall", "Precision", "IDSW", "IDF1", "HOTA")


@cache
def floor_of(folder: Path) -> Camera | None:
    unit = with_floor(open_source(folder, given=True), None, torch.device("cpu"), optional=True)
    return unit.cameras[0].camera if hasattr(unit, "cameras") else None


def run_together(folder: Path, trackers: dict[str, Tracker], before=lambda frame: None) -> dict[str, dict]:
    """Return the scores of `trackers`, which share the decoding."""
    source, rows = open_source(folder, given=True), {name: [] for name in trackers}
    for frame in source.frames():
        found = source.detections.at(frame.number)
        before(frame)
        for name, tracker in trackers.items():
            boxes, scores = source.detections.boxes[found], source.detections.scores[found]
            tracks = tracker.update(boxes, scores, frame.time, frame=frame.image)
            rows[name].append(np.column_stack([np.full(len(tracks), frame.number), tracks.ids, tracks.boxes]))
    truth = read_tracks(folder / "gt/gt.txt")
    return {name: evaluate_boxes(truth, box_rows(np.vstack(own))).scores() for name, own in rows.items()}


def priors_of(folder: Path, frames: range) -> torch.nn.Module:
    source, truth = open_source(folder, given=True), read_tracks(folder / "gt/gt.txt")
    found: BoxRows = source.detections
    boxes, scores = torch.from_numpy(found.boxes), torch.from_numpy(found.scores)
    examples = [judge(boxes[found.at(n)], scores[found.at(n)], source.size, truth, n) for n in frames]
    return grow_priors(Examples(*map(torch.cat, zip(*examples))))


def setups() -> None:
    rows = []
    for folder in (DATA / "video" / name for name in SEQUENCES):
        trackers = {name: Tracker(BayesTracker(**settings)) for name, settings in SETUPS.items()}
        trackers["Priors from the other half"] = fitted = Tracker(BayesTracker())
        for tracker in trackers.values():
            tracker.place_cameras(floor_of(folder))
        half = open_source(folder).length // 2
        turns = {1: priors_of(folder, range(half + 1, 2 * half)), half + 1: priors_of(folder, range(1, half + 1))}

        def swap(frame, turns=turns, fitted=fitted) -> None:
            if frame.number in turns:
                fitted.step.network.priors = turns[frame.number]
                fitted.load_state_dict(fitted.state_dict())

        scores = run_together(folder, trackers, swap)
        rows += [[folder.name, name, *(own[figure] for figure in FIGURES)] for name, own in scores.items()]
    print_table("The paper's three set-ups, on each sequence's det.txt", ["Sequence", "Set-up", *FIGURES], rows)


def speed() -> None:
    source, detector = open_source(DATA / "video/MOT17-11", given=True), detector_loader(None, {})()
    tracker, seconds = Tracker(BayesTracker()), {"bayes": [], "detector": []}
    for number, moment, image in islice(source.frames(), 200):
        found, start = source.detections.at(number), time.perf_counter()
        tracker.update(source.detections.boxes[found], source.detections.scores[found], moment, frame=image)
        seconds["bayes"].append(time.perf_counter() - start)
        if number % 40 == 0:
            start = time.perf_counter()
            detector(torch.from_numpy(image).permute(2, 0, 1)[None])
            seconds["detector"].append(time.perf_counter() - start)
    own, theirs = (1000 * float(np.median(times)) for times in seconds.values())
    print_table("A 1080p frame", ["bayes, ms", "Default detector, ms", "Share, %"], [[own, theirs, 100 * own / theirs]])


class ForestFusion(FusionTracker):
    """`fusion` for one stream, with the online forest's confidence added to the gain of each pair."""

    def __init__(self, weight: float) -> None:
        super().__init__()
        self.classifier, self.weight, self.memory = ClassifierFactor(), weight, {"frames": 0}

    def init_state(self, batch, slots=32, embedding_size=0):
        return super().init_state(batch, 64, embedding_size)  # the forest's classes must not change

    def forward(self, state, observation):
        memory, classifier = self.memory, self.classifier
        trees = memory.get("trees") or classifier.init_state(1, 64)
        feet, sides = feet_and_sides(observation.boxes)
        memory["looks"] = classifier.at_shared_places(trees, *memory["frame"], feet, sides[..., 1]).transpose(1, 2)
        state, tracks = super().forward(state, observation)
        trees = classifier.forget(trees, state.slots.free[:, 0] | tracks.born)
        clear = self.occlusion.among(tracks.boxes.transpose(1, 2), tracks.reported[:, None].float())[:, 0] < 0.3
        taught = tracks.born | ((tracks.detections >= 0) & clear & (memory["frames"] % 4 == 0))
        feet, sides = feet_and_sides(tracks.boxes)
        memory["trees"] = classifier.learn(trees, *memory["frame"], feet, sides[..., 1], taught)
        memory["frames"] += 1
        return state, tracks

    def _gain(self, *arguments):
        gain, looks = super()._gain(*arguments), self.memory["looks"]
        return gain + self.weight * looks if looks.shape == gain.shape else gain


def fusion() -> None:
    rows = []
    for folder in (DATA / "video" / name for name in (*SEQUENCES, "MOT17-09", "PETS09-S2L1")):
        steps = {f"Forest x {weight}": ForestFusion(weight) for weight in (0.3, 1.0)}

        def show(frame, steps=steps) -> None:
            image = torch.from_numpy(frame.image).permute(2, 0, 1)
            seen = shrink([image], 288, 384), torch.tensor([[image.size(2), image.size(1)]]).float()
            for step in steps.values():
                step.memory["frame"] = seen

        scores = run_together(
            folder, {"fusion": Tracker(), **{name: Tracker(one) for name, one in steps.items()}}, show
        )
        rows.append([folder.name, *(f"{own['HOTA']:.1f} / {own['IDF1']:.1f}" for own in scores.values())])
    print_table("The online forest in fusion: HOTA / IDF1", ["Sequence", *scores], rows)


def picture() -> None:
    step, inputs = BayesTracker(), []
    step.register_forward_pre_hook(lambda _, given: inputs.append(given))
    with tempfile.TemporaryDirectory() as folder:
        simulate(folder, Scenario(people=8, seconds=8, fps=12, size=(512, 384), seed=1))
        step.network.priors, source = priors_of(Path(folder), range(1, 96)), open_source(Path(folder), given=True)
        tracker = Tracker(step)
        for number, moment, image in islice(source.frames(), 40):
            found = source.detections.at(number)
            tracks = tracker.update(
                source.detections.boxes[found], source.detections.scores[found], moment, frame=image
            )
    (state, seen), farthest = inputs[-1], tracks.boxes[:, 3].argsort()[len(tracks) // 2]
    maps = step.factor_maps(state, seen, 96, 128)[:, 0, state.slots.ids[0, 0] == tracks.ids[farthest]][:, 0]
    figure = Figure(figsize=(10, 5.4), layout="constrained")
    for panel, title, logs in zip(figure.subplots(2, 3).flat, (*FACTORS, "their product"), (*maps, maps.sum(0))):
        panel.imshow(image.mean(2), cmap="gray")
        panel.imshow((logs - logs.max()).exp(), cmap="inferno", vmin=0, alpha=0.7, extent=(0, 512, 384, 0))
        panel.set_title(title.capitalize(), fontsize=10)
        panel.axis("off")
    figure.savefig(ROOT / "docs/bayes.jpg", dpi=90)


if __name__ == "__main__":
    parts = {"setups": setups, "speed": speed, "fusion": fusion, "picture": picture}
    with torch.no_grad():
        for part in sys.argv[1:] or parts:
            parts[part]()

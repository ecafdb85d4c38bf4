"""`train tracker`, each sequence left out in turn: python -m train.fusion_parameters [CASE...] [--data mot15]"""

import argparse
import inspect
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from benchmarks.common import DATA, print_table
from torchtrack.io import open_source, read_tracks
from torchtrack.pipeline.methods import make_steps
from torchtrack.trackers import FusionTracker
from torchtrack.training.run import Run
from torchtrack.training.tracking.task import TrackerTask, score_recordings
from torchtrack.workflows.tracker_training import fit_tracker, record, train_tracker

# The frame rate's divisor, the error added to each side as a share of the box, and whether to start from poor settings.
CASES = {"poor": (1, 0.0, True), "fifth": (5, 0.0, False), "shaky": (1, 0.1, False), "usual": (1, 0.0, False)}


def poor_settings() -> FusionTracker:
    """Move every bias by 1.5, and scale every variance by 9 and all else by 2, each up or down at random."""
    step, generator = FusionTracker().requires_grad_(False), torch.Generator().manual_seed(0)
    for name, parameter in step.named_parameters():
        signs = torch.randn(parameter.shape, generator=generator).sign()
        if name.endswith("bias"):
            parameter += 1.5 * signs
        else:
            parameter *= (9.0 if name.endswith(("noise", "variance")) else 2.0) ** signs
    return step


def recordings(folder: Path, every: int, error: float) -> list:
    source = open_source(folder, given=True)
    boxes = source.detections.boxes
    errors = np.random.default_rng(0).normal(0, error, boxes.shape) * np.tile(boxes[:, 2:] - boxes[:, :2], 2)
    source = replace(source, detections=source.detections._replace(boxes=boxes + errors))
    return record(source, read_tracks(folder / "gt/gt.txt"), None, every)


def leave_each_out(folders: list[Path], case: str, steps: int) -> list:
    every, error, poor = CASES[case]
    sequences = [recordings(folder, every, error) for folder in folders]
    defaults = inspect.signature(train_tracker).parameters
    settings = [defaults[name].default for name in ("streams", "window", "learning_rate")]
    start, tallies = poor_settings if poor else FusionTracker, []
    for left_out in sequences:
        others = [one for sequence in sequences if sequence is not left_out for one in sequence]
        with tempfile.TemporaryDirectory() as folder:
            run = Run(Path(folder, "fusion.pt"), None)
            run.validations = 1
            fit_tracker(TrackerTask(start(), others, others, *settings), run, {"max_steps": steps})
            tallies.append(score_recordings(make_steps({FusionTracker: {}}, run.out)[FusionTracker], left_out))
    everything = [one for sequence in sequences for one in sequence]
    results = [*(score_recordings(make(), everything) for make in (FusionTracker, start)), sum(tallies[1:], tallies[0])]
    return [case, *(f"{one['HOTA']:.1f} / {one['MOTA']:.1f}" for one in (tally.scores() for tally in results))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--data", default="mot15")
    parser.add_argument("--steps", type=int, default=100)
    arguments = parser.parse_args()
    folders = sorted((DATA / arguments.data).iterdir())
    rows = [leave_each_out(folders, case, arguments.steps) for case in arguments.cases]
    print_table(f"HOTA / MOTA on {arguments.data}", ["Case", "Defaults", "Start", "Fitted on the others"], rows)


if __name__ == "__main__":
    main()

"""`train detector` on the labelled data, scored on sequences left out whole: python -m train.field_detector

Those sequences play no part in training, validation or calibration.
"""

import argparse
import logging
from pathlib import Path

import numpy as np
import torch

from benchmarks.common import CACHE, DATA, print_table
from torchtrack.io import open_source, read_tracks
from torchtrack.io.mot import DISTRACTORS, PEDESTRIAN
from torchtrack.metrics.detection import Verdicts, judge_detections
from torchtrack.pipeline.settings import detector_loader
from torchtrack.training import train_detector

SEQUENCES = ("TUD-Stadtmitte", "MOT17-09", "MOT17-11", "PETS09-S2L1")
SCORED_FRAMES = 40  # of each sequence, evenly spaced


@torch.inference_mode()
def score(detector, folder: Path) -> list[float]:
    """Every pedestrian counts, however hidden."""
    source, truth, verdicts = open_source(folder), read_tracks(folder / "gt/gt.txt"), []
    for number, _, image in source.frames():
        if number % (source.length // SCORED_FRAMES) == 0:
            boxes, scores = (
                part[0].double().numpy() for part in detector(torch.from_numpy(image).permute(2, 0, 1)[None])
            )
            true, flags, classes = (column[truth.at(number)] for column in truth[2:])
            people, ignored = true[(classes == PEDESTRIAN) & (flags != 0)], true[np.isin(classes, DISTRACTORS)]
            verdicts.append(judge_detections(boxes[scores > 0], scores[scores > 0], people, ignored))
    return [f"{Verdicts.join(verdicts).figures()[name]:.3f}" for name in ("AP50", "AP", "miss_rate")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--leave-out", nargs="+", default=SEQUENCES[:2], choices=SEQUENCES)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--backbone", default="resnet18.a1_in1k")
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("torchtrack").setLevel(logging.INFO)
    data = [DATA / "coco-people", *(DATA / "video" / name for name in SEQUENCES if name not in arguments.leave_out)]
    out = CACHE / "detectors" / f"{arguments.backbone}-without-{'-'.join(arguments.leave_out)}.pt"
    train_detector(*data, out=out, minutes=arguments.minutes, backbone=arguments.backbone)
    detector = detector_loader(out, {})()
    rows = [[name, *score(detector, DATA / "video" / name)] for name in arguments.leave_out]
    print_table(arguments.backbone, ["Left out", "AP50", "AP", "Miss rate"], rows)


if __name__ == "__main__":
    main()

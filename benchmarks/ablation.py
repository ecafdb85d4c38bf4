"""What each idea adds to fusion: python -m benchmarks.ablation. Nothing is fitted again without it."""

from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import patch

import torch

import torchtrack
from benchmarks.common import DATA, cached_detections, collect, print_table
from torchtrack.io import read_tracks
from torchtrack.metrics import evaluate_boxes
from torchtrack.offline import boxes
from torchtrack.trackers import FusionTracker

PETS = DATA / "video/PETS09-S2L1"


class WithoutFloorCue(FusionTracker):
    def __init__(self) -> None:
        super().__init__()
        self.quality.off_floor_weight.data.zero_()


class WithoutColours(FusionTracker):
    def __init__(self) -> None:
        super().__init__()
        self.appearance.weight.data.zero_()


class WithoutConsensus(FusionTracker):
    def __init__(self) -> None:
        super().__init__()
        self.consensus.register_forward_pre_hook(lambda _, given: (*given[:3], torch.zeros_like(given[3]), *given[4:]))


USUAL = boxes.BOX_REFINEMENT
# Options of `track`, and changes to the offline pass.
CASES = {
    "fusion": ({}, {}),
    "Without occlusion by depth order": ({"tracker_settings": {"report_hidden": False}}, {}),
    "Without judging a box by its place and size": ({"method": WithoutFloorCue}, {}),
    "Without a colour model of each person": ({"method": WithoutColours}, {}),
    "Without the shift that all tracks share": ({"method": WithoutConsensus}, {}),
    "--offline": ({"offline": True}, {}),
    "Without the filter of false tracks": ({"offline": True}, {"least_tracklet": 0, "least_track": -1e9}),
    "Without joining tracks": ({"offline": True}, {"linking": replace(USUAL.linking, online_bonus=2e3, bias=-1e3)}),
}


def main() -> None:
    torch.set_num_threads(1)
    sets = {name: sorted((DATA / name).iterdir()) for name in ("mot17-half", "mot15")} | {PETS.name: [PETS]}
    rows = []
    for case, (options, changes) in CASES.items():
        rows.append([case])
        for folders in sets.values():
            tallies = []
            for folder in folders:
                saved = cached_detections(PETS, PETS.name) if folder == PETS else None
                with patch.object(boxes, "BOX_REFINEMENT", replace(USUAL, **changes)) if changes else nullcontext():
                    tracks = collect(torchtrack.track(folder, detector="given", detections=saved, **options))
                tallies.append(evaluate_boxes(read_tracks(folder / "gt/gt.txt"), tracks))
            rows[-1].append(sum(tallies[1:], tallies[0]).scores()["HOTA"])
    print_table("HOTA", ["", *sets], rows)


if __name__ == "__main__":
    main()

"""Labelled images as the cascade sees them: the votes of their moving lines, octave by octave."""

import time
from typing import NamedTuple

import torch
from torch import Tensor

from torchtrack.detectors.cascade import CascadeDetector
from torchtrack.detectors.cascade import windows as lattice
from torchtrack.features.line_histograms import integrate
from torchtrack.io.images import read_image
from torchtrack.io.labels import LabelledImage, Labels
from torchtrack.training.detection.splits import by_group, spread_over

_PRIMING_FRAMES = 12
_INTERVAL = 0.5  # seconds that each frame counts for in the background


class Sheet(NamedTuple):
    """One octave of one image. Boxes are xyxy, in its pixels."""

    votes: Tensor  # (C, H, W) uint8
    heights: tuple[float, float]  # of its windows
    people: Tensor
    ignored: Tensor
    zoom: Tensor  # (4,) from its boxes to the image's

    def integral(self, device: torch.device) -> Tensor:
        return integrate(self.votes.to(device) / 255)


class Footage(NamedTuple):
    image: LabelledImage
    sheets: list[Sheet]


@torch.no_grad()
def read_footage(detector: CascadeDetector, labels: Labels, seconds: float) -> tuple[list[Footage], list[Footage]]:
    """Pass the images of each video through a background of its own. An image without a time is a still.

    The background first sees frames from all over the video, so that the first ones are as useful as the rest. If the
    `seconds` run out, the rest of each video's images to train on are left out.
    """
    learned: list[Footage] = []
    judged: list[Footage] = []
    held_out = {image.path for image in labels.validation}
    groups, device = by_group([*labels.train, *labels.validation]), detector.score_scale.device
    deadline = time.monotonic() + seconds
    for done, group in enumerate(groups):
        until = time.monotonic() + (deadline - time.monotonic()) / (len(groups) - done)
        is_video = all(image.time is not None and image.size == group[0].size for image in group) and len(group) > 2
        group.sort(key=lambda image: image.time or 0.0)
        priming = spread_over(group, _PRIMING_FRAMES) if is_video else []
        watch = detector.watch()
        for index, image in enumerate([*priming, *group]):
            if index > len(priming) + 1 and time.monotonic() > until and image.path not in held_out:
                continue
            pixels = torch.from_numpy(read_image(image.path)).permute(2, 0, 1).to(device)
            octaves = watch.votes(pixels, index * _INTERVAL) if is_video else detector.watch().votes(pixels, None)
            if index >= len(priming):
                ranges = lattice.octave_ranges(octaves[0].size(1), detector.tallest)
                sheets = [_sheet(image, *octave) for octave in zip(octaves, ranges)]
                (judged if image.path in held_out else learned).append(Footage(image, sheets))
    return learned, judged


def _sheet(image: LabelledImage, votes: Tensor, heights: tuple[float, float]) -> Sheet:
    zoom = torch.tensor([image.size[0] / votes.size(2), image.size[1] / votes.size(1)] * 2)
    people, ignored = (torch.from_numpy(boxes).float().view(-1, 4) / zoom for boxes in (image.people, image.ignored))
    return Sheet((votes * 255).round().byte().cpu(), heights, people, ignored, zoom)

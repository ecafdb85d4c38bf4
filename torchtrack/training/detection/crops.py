"""Batches of crops. Most of a street is background, so a crop around a person teaches more for its cost."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence
from torch.utils.data import Dataset

from torchtrack.detectors.field.detector import SECOND_LOOK
from torchtrack.detectors.trainable import Targets
from torchtrack.io.images import read_image
from torchtrack.io.labels import LabelledImage
from torchtrack.training.detection.cutouts import paste
from torchtrack.training.detection.splits import by_group

_GREY = (124, 116, 104)  # ImageNet's mean, which a network's own padding amounts to
_ON_A_PERSON = 0.8
_LEAST_HEIGHT = 12  # pixels
_LEAST_IN_VIEW = 0.25
_PERSON, _IGNORED = 1, 2


class Batch(NamedTuple):
    images: Tensor  # (B, 3, size, size) uint8
    targets: Targets
    seed: int


class Crops(Dataset[Batch]):
    """Make a whole batch from a seed: zoomed, shifted and mirrored parts of images.

    Args:
        input_size: The detector's.
        tallest: The detector's. Taller people are cropped at the scale of its second look.
        zoom: Crops are up to this many times larger or smaller than the detector will see them.
        cutouts: RGBA images of people, to paste in.
    """

    def __init__(
        self,
        images: Sequence[LabelledImage],
        batch_size: int,
        size: int,
        input_size: int,
        tallest: int,
        zoom: float,
        cutouts: Sequence[np.ndarray] = (),
    ) -> None:
        self.batch_size, self.size, self.zoom, self.cutouts = batch_size, size, zoom, cutouts
        self.input_size, self.tallest = input_size, tallest or math.inf
        groups = by_group(images)
        self.images = [image for group in groups for image in group]
        chances = np.concatenate([np.full(len(group), _worth(group) / len(group)) for group in groups])
        self._cumulative = np.cumsum(chances / chances.sum())
        self._whole = {group[0].group for group in groups if any(map(_reaches_outside, group))}

    def __getitem__(self, seed: int) -> Batch:
        random = np.random.default_rng(seed)
        chosen = self._cumulative[:-1].searchsorted(random.random(self.batch_size))
        images, boxes, kinds = zip(*(self._crop(self.images[index], random) for index in chosen))
        padded_boxes, padded_kinds = (pad_sequence(list(part), batch_first=True) for part in (boxes, kinds))
        targets = Targets(padded_boxes, padded_kinds == _PERSON, padded_kinds == _IGNORED)
        return Batch(torch.stack(images).permute(0, 3, 1, 2), targets, seed)

    def _crop(self, image: LabelledImage, random: np.random.Generator) -> tuple[Tensor, Tensor, Tensor]:
        scale, corner = self._place(image, random)
        pixels = _cut(read_image(image.path), scale, corner, self.size)
        # The empty box in front keeps a batch without anybody from having no boxes at all.
        boxes = np.vstack([np.zeros((1, 4)), image.people, image.ignored]) * np.tile(scale, 2) - np.tile(corner, 2)
        kinds = np.repeat([0, _PERSON, _IGNORED], [1, len(image.people), len(image.ignored)])
        for _ in range(random.integers(3) if self.cutouts else 0):
            cutout = self.cutouts[int(random.integers(len(self.cutouts)))]
            shown = np.flatnonzero((kinds == _PERSON) & (boxes[:, 2:].min(1) > 0) & (boxes[:, :2].max(1) < self.size))
            box, hidden = paste(pixels, boxes[shown], cutout, len(cutout) * scale[1] * random.uniform(0.8, 1.4), random)
            kinds[shown[hidden]] = _IGNORED
            boxes, kinds = np.vstack([boxes, box]), np.append(kinds, _PERSON)
        if random.random() < 0.5:
            pixels, boxes[:, [0, 2]] = pixels[:, ::-1], self.size - boxes[:, [2, 0]]
        cut = boxes.clip(0, self.size)
        in_view = (cut[:, 2:] - cut[:, :2]).prod(1) / (boxes[:, 2:] - boxes[:, :2]).prod(1).clip(1e-9)
        # A crop's border looks like an image's, so the boxes end there if the labels' do.
        boxes = boxes if image.group in self._whole else cut
        sides = boxes[:, 2:] - boxes[:, :2]
        kinds[(kinds == _PERSON) & ((in_view < _LEAST_IN_VIEW) | (sides < [2, _LEAST_HEIGHT]).any(1))] = _IGNORED
        kept = (in_view > 0) | (kinds == 0)
        return torch.from_numpy(pixels.copy()), torch.from_numpy(boxes[kept]).float(), torch.from_numpy(kinds[kept])

    def _place(self, image: LabelledImage, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Choose the scale of each axis, and the crop's corner in the scaled image."""
        scale = min(1.0, self.input_size / min(image.size)) * self.zoom ** random.uniform(-1, 1)
        heights = scale * (image.people[:, 3] - image.people[:, 1])
        if (heights > 2 * _LEAST_HEIGHT).any() and random.random() < _ON_A_PERSON:
            index = random.choice(np.flatnonzero(heights > 2 * _LEAST_HEIGHT))
            middle, height = image.people[index].reshape(2, 2).mean(0), heights[index]
            scale *= SECOND_LOOK if height > self.tallest * random.uniform(0.8, 1.2) else 1
        else:
            middle = random.random(2) * image.size
            scale *= SECOND_LOOK if self.tallest < math.inf and random.random() < 0.25 else 1
        scales = scale * np.array([1.12 ** random.uniform(-1, 1), 1])
        corner, slack = middle * scales - self.size * random.uniform(0.2, 0.8, 2), image.size * scales - self.size
        return scales, corner.clip(np.minimum(slack, 0), np.maximum(slack, 0))


def _worth(group: list[LabelledImage]) -> float:
    """Return a group's share of the crops. A video has a new image each second, and a large group repeats itself."""
    times = [image.time for image in group if image.time is not None]
    return math.sqrt(len({int(time) for time in times}) + len(group) - len(times))


def _reaches_outside(image: LabelledImage) -> bool:
    margin = 0.03 * min(image.size)
    return bool((image.people[:, :2] < -margin).any() or (image.people[:, 2:] > np.add(image.size, margin)).any())


def _cut(pixels: np.ndarray, scale: np.ndarray, corner: np.ndarray, size: int) -> np.ndarray:
    while scale.max() < 0.6:  # a warp alone would alias
        height, width, _ = pixels.shape
        pixels = cv2.resize(pixels, ((width + 1) // 2, (height + 1) // 2), interpolation=cv2.INTER_AREA)
        scale = scale * [width / pixels.shape[1], height / pixels.shape[0]]
    # OpenCV counts from the first pixel's centre, and boxes from its corner.
    transform = np.column_stack([np.diag(scale), (scale - 1) / 2 - corner])
    return cv2.warpAffine(pixels, transform, (size, size), borderValue=_GREY)

"""People cut out of a fixed camera's frames, to paste into other frames.

A few minutes of video show people in few places, and seldom in each other's way. Pasting shows them everywhere.
"""

from collections.abc import Sequence

import cv2
import numpy as np
import torch

from torchtrack.geometry import pairwise_iou
from torchtrack.io.images import read_image
from torchtrack.io.labels import LabelledImage
from torchtrack.training.detection.splits import spread_over

_LEAST_DIFFERENCE = 22  # grey levels from the background
_MOST_HIDDEN = 0.75
_SQUARE = np.ones((3, 3), np.uint8)


def cut_out_people(images: Sequence[LabelledImage]) -> list[np.ndarray]:
    """Return RGBA images of those who stand alone and clear of the background, in one camera's `images`.

    A moving camera has no background, and gives none.
    """
    background = np.median([read_image(image.path) for image in spread_over(images, 21)], axis=0).astype(np.uint8)
    cutouts = []
    for image in spread_over(images, 150):
        pixels = read_image(image.path)
        moving = cv2.absdiff(pixels, background).max(2) > _LEAST_DIFFERENCE
        boxes = np.vstack([image.people, image.ignored])
        alone = (pairwise_iou(torch.from_numpy(image.people), torch.from_numpy(boxes)) > 0).sum(1).numpy() == 1
        for left, top, right, bottom in image.people[alone].round().astype(int) if moving.mean() < 0.4 else []:
            if left > 1 and top > 1 and left + 4 < right < image.size[0] - 1 and top + 4 < bottom < image.size[1] - 1:
                mask = cv2.morphologyEx(255 * moving[top:bottom, left:right].view(np.uint8), cv2.MORPH_CLOSE, _SQUARE)
                if 0.3 < mask.mean() / 255 < 0.85:
                    cutouts.append(np.dstack([pixels[top:bottom, left:right], cv2.blur(mask, (2, 2))]))
    return cutouts


def paste(
    pixels: np.ndarray, people: np.ndarray, cutout: np.ndarray, height: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Put a person into `pixels`, in place: in front of one of the `people` (N, 4), or else anywhere at this `height`.

    Returns:
        Their box, which may reach outside, and which of the `people` they all but hide.
    """
    foot = random.random(2) * [pixels.shape[1], len(pixels) - height / 2] + [0, 0.8 * height]
    if len(people) and random.random() < 0.6:
        left, top, right, bottom = people[random.integers(len(people))]
        height = max(bottom - top, height / 2) * random.uniform(0.9, 1.2)
        foot = np.array([(left + right) / 2, bottom]) + height * random.uniform([-0.4, 0], [0.4, 0.45])
    size = np.maximum(2, np.array([cutout.shape[1] / len(cutout), 1]) * height).round().astype(int)
    start = (foot - size * [0.5, 1]).round().astype(int)
    (left, top), (right, bottom) = low, high = np.clip([start, start + size], 0, pixels.shape[1::-1])
    if (high > low).all():
        scaled = cv2.resize(cutout[:, :: random.choice([-1, 1])], size.tolist(), interpolation=cv2.INTER_AREA)
        part = scaled[top - start[1] : bottom - start[1], left - start[0] : right - start[0]]
        behind = pixels[top:bottom, left:right]
        behind[:] = behind + part[..., 3:] / 255 * (part[..., :3] - behind.astype(float))
    box = np.concatenate([start, start + size]).astype(float)
    shared = (np.minimum(people[:, 2:], box[2:]) - np.maximum(people[:, :2], box[:2])).clip(0).prod(1)
    return box, shared > _MOST_HIDDEN * (people[:, 2:] - people[:, :2]).prod(1)

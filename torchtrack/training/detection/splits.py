"""Which images to learn from, and which to judge by."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np

from torchtrack.io.labels import LabelledImage, Labels

_HELD_OUT = 0.1
_GAP_SECONDS = 2.0
_GAP_IMAGES = 60  # where there are no times: 2 s, should they be a video's frames

Item = TypeVar("Item")


def by_group(images: Iterable[LabelledImage]) -> list[list[LabelledImage]]:
    groups = defaultdict(list)
    for image in images:
        groups[image.group].append(image)
    return list(groups.values())


def hold_out(images: Sequence[LabelledImage]) -> Labels:
    """Set aside the last tenth of each video or collection.

    Neighbouring frames are nearly the same image, so those just before it are used for neither purpose. In a short
    video that gap shrinks, down to twice the part that is set aside.
    """
    labels = Labels([], [])
    for group in by_group(images):
        count = round(_HELD_OUT * len(group))
        start = len(group) - count
        times = [image.time for image in group if image.time is not None]
        gap = _GAP_IMAGES
        if count and len(times) == len(group):
            gap = sum(times[start] - time < _GAP_SECONDS for time in times[:start])
        labels.train.extend(group[: start - min(gap, 2 * count)])
        labels.validation.extend(group[start:])
    if not labels.validation and len(labels.train) > 1:
        labels.validation.append(labels.train.pop())
    return labels


def spread_over(images: Sequence[Item], limit: int) -> list[Item]:
    """Return at most `limit` of the images, evenly spaced."""
    return [images[index] for index in np.linspace(0, len(images) - 1, min(limit, len(images))).round().astype(int)]

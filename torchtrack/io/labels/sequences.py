"""MOTChallenge's sequence folders as labelled images."""

import hashlib
import math
from pathlib import Path

import numpy as np

from torchtrack.errors import InputError
from torchtrack.io import sequence
from torchtrack.io.images import shrink, write_image
from torchtrack.io.labels.images import LabelledImage
from torchtrack.io.mot import DISTRACTORS, PEDESTRIAN, read_labelled_boxes
from torchtrack.io.sources import DEFAULT_FPS, open_folder

_LEAST_INTERVAL = 0.095  # seconds; frames closer together teach nothing new
_LEAST_VISIBILITY = 0.15
_CROWD = 13


def find_sequences(path: Path) -> list[Path]:
    """Return the folder itself if it has truth, or else those in it that have."""
    if path.is_file():
        return [path.absolute().parents[1]] if path.absolute().match(str(sequence.TRUTH)) else []
    for pattern in ("", "*/", "train/*/"):
        if files := sorted(path.glob(f"{pattern}{sequence.TRUTH}")):
            return [file.parents[1] for file in files]
    return []


def read_sequence(folder: Path, cache: Path, shorter_side: int | None) -> list[LabelledImage]:
    """Return up to ten frames a second, from the first labelled one to the last.

    People who are flagged or all but hidden, and MOTChallenge's distractors and crowds, are regions to ignore.
    """
    source = open_folder(folder, DEFAULT_FPS)
    if source.read_images is None:
        raise InputError(f"{folder}: has truth but no images, and a detector learns from images")
    rows = read_labelled_boxes(folder / sequence.TRUTH, _LEAST_VISIBILITY, source.length)
    is_person = (rows.classes == PEDESTRIAN) & (rows.scores != 0)
    is_ignored = np.isin(rows.classes, (PEDESTRIAN, _CROWD, *DISTRACTORS)) & ~is_person
    home = cache / hashlib.sha256(f"{folder.resolve()} {shorter_side}".encode()).hexdigest()[:12]
    home.mkdir(parents=True, exist_ok=True)
    images, latest = [], -math.inf
    for number, time, pixels in source.frames():
        if not len(rows.frames) or number > rows.frames[-1]:
            break
        if number >= rows.frames[0] and time - latest >= _LEAST_INTERVAL and pixels is not None:
            small, path, here, latest = shrink(pixels, shorter_side), home / f"{number}.jpg", rows.at(number), time
            write_image(path, small)
            boxes, size = rows.boxes[here] * len(small) / len(pixels), (small.shape[1], len(small))
            people, ignored = boxes[is_person[here]], boxes[is_ignored[here]]
            images.append(LabelledImage(path, size, people, ignored, str(folder), time, number))
    return images

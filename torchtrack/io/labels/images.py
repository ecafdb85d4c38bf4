"""What the readers of labels return, and what they share."""

import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchtrack.errors import InputError
from torchtrack.io.images import read_image

Boxes = NDArray[np.float64]  # (N, 4) xyxy

_PERSON_NAMES = ("person", "persons", "pedestrian", "pedestrians", "people", "human", "humans")
_IGNORED_NAMES = ("ignore", "ignored", "ignored regions", "ignore region", "dontcare", "crowd", "rider", "mask")


class LabelledImage(NamedTuple):
    path: Path
    size: tuple[int, int]  # width and height
    people: Boxes
    ignored: Boxes  # crowds and other regions where a detection is neither right nor wrong
    group: str  # the video or the collection that it is from
    time: float | None = None  # seconds, in a video
    number: int | None = None  # from 1, in a video


class Labels(NamedTuple):
    train: list[LabelledImage]
    validation: list[LabelledImage]  # where the data sets some aside itself


def sort_classes(names: dict[int, str], path: Path) -> tuple[set[int], set[int]]:
    """Return the classes that are people, and those that are regions to ignore. All others are background."""
    people = {index for index, name in names.items() if name.strip().lower() in _PERSON_NAMES}
    ignored = {index for index, name in names.items() if name.strip().lower() in _IGNORED_NAMES}
    if not people and len(others := set(names) - ignored) == 1:
        people = others
    if not people:
        listed = ", ".join(f"{name!r:.40}" for name in list(names.values())[:10]) or "none"
        raise InputError(f"{path}: has no class named person or pedestrian; its classes are: {listed}")
    return people, ignored


def split_of(name: str) -> str:
    """Tell from a file's or folder's name whether it is for "train", "val" or "test"."""
    words = re.findall("[a-z]+", name.lower())
    if {"val", "valid", "validation", "minival"} & set(words):
        return "val"
    return "test" if "test" in words and "train" not in words else "train"


def measure_images(paths: Sequence[Path]) -> list[tuple[int, int] | InputError]:
    """Decode every image, and return its width and height, or what is wrong with it."""

    def measure(path: Path) -> tuple[int, int] | InputError:
        try:
            height, width, _ = read_image(path).shape
        except InputError as error:
            return error
        return width, height

    with ThreadPoolExecutor() as pool:
        return list(pool.map(measure, paths))

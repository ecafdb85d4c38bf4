"""YOLO's folders: beside each image a text file with rows of class, centre and size, as shares of the image."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from torchtrack.errors import InputError
from torchtrack.io.images import IMAGE_SUFFIXES, list_files, natural_order
from torchtrack.io.labels.images import Boxes, LabelledImage, Labels, measure_images, sort_classes, split_of
from torchtrack.io.limits import MOST_PER_FRAME
from torchtrack.io.text import named_file, read_table, read_text, read_yaml

_COLUMNS = ("class", "x", "y", "width", "height")
_DESCRIPTIONS = (".yaml", ".yml")


def is_yolo(path: Path) -> bool:
    if path.is_file():
        return path.suffix.lower() in _DESCRIPTIONS
    return any(_label_file(image).is_file() for folder in _image_folders(path) for image in _images_in(folder))


def read_yolo(path: Path) -> Labels:
    """Read a data set's folder, or its YAML description. People are class 0 unless the classes have names."""
    root = path if path.is_dir() else path.parent
    described = [path] if path.is_file() else list_files(root, set(_DESCRIPTIONS))
    description, source = next(((one, file) for file in described if "names" in (one := read_yaml(file))), ({}, path))
    people, ignored = _classes(description, source, root)
    if path.is_file():
        parts = {split: _listed(path, split) for split in ("train", "val")}
    else:
        folders = {folder: split_of(str(folder.relative_to(root))) for folder in _image_folders(root)}
        parts = {
            split: [image for folder, own in folders.items() if own == split for image in _images_in(folder)]
            for split in ("train", "val")
        }
    labels = Labels([], [])
    for paths, images in zip(parts.values(), labels):
        for image, size in zip(paths, measure_images(paths)):
            if isinstance(size, InputError):
                raise size
            classes, boxes = _read_rows(_label_file(image), "kpt_shape" in description)
            found = (boxes[np.isin(classes, list(kind))] * np.tile(size, 2) for kind in (people, ignored))
            images.append(LabelledImage(image, size, next(found), next(found), str(image.parent)))
    return labels


def _image_folders(root: Path) -> list[Path]:
    below = [folder for pattern in ("images/**", "*/images/**") for folder in root.glob(pattern) if folder.is_dir()]
    return sorted(below, key=lambda folder: natural_order(str(folder))) or [root]


def _images_in(folder: Path) -> list[Path]:
    return list_files(folder, IMAGE_SUFFIXES)


def _label_file(image: Path) -> Path:
    beside = image.absolute().with_suffix(".txt")
    folder = next((folder for folder in beside.parents if folder.name == "images"), None)
    return beside if folder is None or beside.is_file() else folder.with_name("labels") / beside.relative_to(folder)


def _classes(description: dict[str, Any], source: Path, root: Path) -> tuple[set[int], set[int]]:
    names = description.get("names")
    if names is None and (listing := root / "classes.txt").is_file():
        names, source = read_text(listing).rstrip().splitlines(), listing
    if names is None:
        return {0}, set()
    numbered = dict(enumerate(names)) if isinstance(names, list) else names
    if not isinstance(numbered, dict) or not all(str(index).isdecimal() for index in numbered):
        raise InputError(f"{source}: names: expected a list of the classes' names")
    return sort_classes({int(index): str(name) for index, name in numbered.items()}, source)


def _listed(path: Path, split: str) -> list[Path]:
    """Return the images of the folders and lists that a description names for a `split`."""
    description, images = read_yaml(path), []
    named = description.get(split) or []
    for entry in map(str, named if isinstance(named, list) else [named]):
        # Exports write "../train/images" for a folder beside the description.
        root = named_file(path.parent, str(description.get("path") or ""))
        places = [named_file(root, entry), named_file(path.parent, re.sub(r"^\.\.[/\\]", "", entry))]
        place = next(filter(os.path.exists, places), None)
        if place is None:
            raise InputError(f"{path}: {split}: {places[0]}: no such file or folder")
        if place.is_dir():
            images += [image for folder in sorted(place.glob("**")) if folder.is_dir() for image in _images_in(folder)]
        else:
            images += [named_file(place.parent, line.strip()) for line in read_text(place).split("\n") if line.strip()]
    return images


def _read_rows(path: Path, keypoints: bool) -> tuple[np.ndarray, Boxes]:
    """Return classes and xyxy boxes as shares. An image without a file shows nobody, and an outline becomes a box."""
    if not path.is_file():
        return np.zeros(0), np.zeros((0, 4))
    table = read_table(path, _COLUMNS)
    if len(table.values) > MOST_PER_FRAME:
        raise InputError(f"{path}: has more rows than the limit of {MOST_PER_FRAME:,} for an image")
    classes, centres, sizes = table.values[:, 0], table.values[:, 1:3], table.values[:, 3:5]
    table.reject((classes != classes.round()) | (classes < 0), "the class must be a whole number, 0 or more")
    table.reject(sizes.min(1) < 0, "the width and height cannot be negative")
    far_out = (np.abs(centres - 0.5).max(1) > 1) | (sizes.max(1) > 2)
    table.reject(far_out, "the centre and size must be shares of the image, from 0 to 1, not pixels")
    boxes = np.hstack([centres - sizes / 2, centres + sizes / 2])
    for box, row in zip(boxes, table.values):
        numbers = row[1:][np.isfinite(row[1:])]
        if len(numbers) > 4 and len(numbers) % 2 == 0 and not keypoints:
            box[:] = [*numbers.reshape(-1, 2).min(0), *numbers.reshape(-1, 2).max(0)]
    return classes, boxes

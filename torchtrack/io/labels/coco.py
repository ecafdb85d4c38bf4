"""COCO's JSON: images, categories, and annotations with a box of left, top, width and height."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from torchtrack.errors import InputError
from torchtrack.io.files import write_text
from torchtrack.io.images import natural_order
from torchtrack.io.labels.images import LabelledImage, Labels, measure_images, sort_classes, split_of
from torchtrack.io.text import read_text


def find_coco_files(path: Path) -> list[Path]:
    """Return the file itself, or the files of labels in a data set's folder, leaving out those for testing."""
    if path.is_file():
        return [path] if path.suffix.lower() == ".json" else []
    for pattern in ("annotations/instances*.json", "annotations/*.json", "*.json", "*/*annotations*.json"):
        if files := sorted(file for file in path.glob(pattern) if not file.name.startswith(".")):
            return [file for file in files if _split(file) != "test"] or files
    return []


def read_coco(files: Sequence[Path]) -> Labels:
    labels = Labels([], [])
    for file in files:
        (labels.validation if _split(file) == "val" else labels.train).extend(CocoFile(file).images())
    return labels


def write_coco(path: Path, images: Sequence[LabelledImage], info: Mapping[str, Any]) -> None:
    """Write labels for images that lie in the file's folder or below it."""
    entries, annotations = [], []
    for index, image in enumerate(images, 1):
        name, (width, height) = image.path.relative_to(path.parent).as_posix(), image.size
        place = {"video_id": image.group, "frame_id": image.number, "time": image.time}
        entries.append({"id": index, "file_name": name, "width": width, "height": height, **place})
        for crowd, boxes in enumerate([image.people, image.ignored]):
            for box in np.hstack([boxes[:, :2], boxes[:, 2:] - boxes[:, :2]]).round(2).tolist():
                area = round(box[2] * box[3], 2)
                annotations.append({"image_id": index, "category_id": 1, "bbox": box, "area": area, "iscrowd": crowd})
    content = {
        "info": info,
        "categories": [{"id": 1, "name": "person"}],
        "images": entries,
        "annotations": [{"id": index, **one} for index, one in enumerate(annotations, 1)],
    }
    write_text(path, json.dumps(content))


class CocoFile:
    """A parsed file, which can tell the line of each of its entries."""

    def __init__(self, path: Path) -> None:
        self.path, self._text = path, read_text(path)
        try:
            self.content = json.loads(self._text)
        except json.JSONDecodeError as error:
            raise InputError(f"{path}, line {error.lineno}: is not valid JSON: {error.msg}") from error
        except (RecursionError, ValueError) as error:
            raise InputError(f"{path}: is not valid JSON: {str(error)[:100]}") from error

    def images(self) -> list[LabelledImage]:
        """Return the images in the order of their names, which is that of a video's frames."""
        entries = self._entries("images", id=(int, str), file_name=(str,))
        boxes = self._boxes_by_image(entries)
        names = [entry["file_name"].replace("\\", "/") for entry in entries]
        folder = self._image_folder(names)
        images = []
        for index, (entry, size) in enumerate(zip(entries, measure_images([folder / name for name in names]))):
            if isinstance(size, InputError):
                raise self._error("images", index, str(size))
            scale = self._scale(index, entry, size)
            people, ignored = (np.reshape(boxes[str(entry["id"]), crowd], (-1, 4)) * scale for crowd in (False, True))
            group = f"{self.path}:{entry['video_id']}" if "video_id" in entry else str(self.path)
            time, number = (entry.get(key) if _is_number(entry.get(key)) else None for key in ("time", "frame_id"))
            images.append(LabelledImage(folder / names[index], size, people, ignored, group, time, number))
        return sorted(images, key=lambda image: natural_order(str(image.path)))

    def _entries(self, section: str, **needed: tuple[type, ...]) -> list[dict[str, Any]]:
        entries = self.content.get(section) if isinstance(self.content, dict) else None
        if not isinstance(entries, list):
            raise InputError(f"{self.path}: is not in COCO's form: it has no list of {section}")
        for index, entry in enumerate(entries):
            for key, kinds in needed.items():
                if not isinstance(entry, dict) or not isinstance(entry.get(key), kinds):
                    raise self._error(section, index, f"{key} is missing, or is no {kinds[0].__name__}")
        return entries

    def _boxes_by_image(self, images: list[dict[str, Any]]) -> dict[tuple[str, bool], list[list[float]]]:
        """Return xyxy boxes by their image's id and by whether they are to be ignored."""
        known: set[str] = set()
        for index, entry in enumerate(images):
            if str(entry["id"]) in known:
                raise self._error("images", index, f"another image has the id {entry['id']} too")
            known.add(str(entry["id"]))
        names = {entry["id"]: entry["name"] for entry in self._entries("categories", id=(int,), name=(str,))}
        people, ignored = sort_classes(names, self.path)
        boxes = defaultdict(list)
        for index, entry in enumerate(self._entries("annotations", image_id=(int, str), category_id=(int,))):
            image, category, box = str(entry["image_id"]), entry["category_id"], entry.get("bbox")
            if image not in known:
                raise self._error("annotations", index, f"there is no image with the id {image}")
            if category not in names:
                raise self._error("annotations", index, f"there is no category with the id {category}")
            if category in people | ignored:
                if not (isinstance(box, list) and len(box) == 4 and all(map(_is_number, box)) and min(box[2:]) >= 0):
                    cause = f"bbox must be [left, top, width, height] with no negative side, not {str(box)[:80]}"
                    raise self._error("annotations", index, cause)
                crowd = bool(entry.get("iscrowd") or entry.get("ignore") or category in ignored)
                boxes[image, crowd].append([box[0], box[1], box[0] + box[2], box[1] + box[3]])
        return boxes

    def _image_folder(self, names: list[str]) -> Path:
        home, part = self.path.parent, self.path.stem.rpartition("_")[2]
        roots = [home, home / "images", home.absolute().parent, home.absolute().parent / "images"]
        places = [place for root in roots for place in (root, root / part)]
        return max(places, key=lambda place: sum((place / name).is_file() for name in names[:20]))

    def _scale(self, index: int, entry: dict[str, Any], size: tuple[int, int]) -> np.ndarray:
        """Return the factors for the boxes of an image that was resized after it was labelled."""
        stated = [entry.get("width"), entry.get("height")]
        if not all(_is_number(side) and side > 0 for side in stated):  # type: ignore[operator]
            return np.ones(4)
        scale = np.divide(size, np.array(stated, dtype=float))
        if not math.isclose(*scale, rel_tol=0.03):
            cause = f"{entry['file_name']} is {size[0]}x{size[1]}, but was labelled as {stated[0]}x{stated[1]}"
            raise self._error("images", index, cause)
        return np.tile(scale, 2)

    def _error(self, section: str, index: int, cause: str) -> InputError:
        start = re.search(rf'"{section}"\s*:\s*\[\s*', self._text)
        position, separator = start.end() if start else 0, re.compile(r"\s*,\s*")
        for _ in range(index if start else 0):
            if following := separator.match(self._text, json.JSONDecoder().raw_decode(self._text, position)[1]):
                position = following.end()
        line = self._text.count("\n", 0, position) + 1
        return InputError(f"{self.path}, line {line}: {section}[{index}]: {cause}")


def _split(file: Path) -> str:
    return split_of(file.parent.name if file.name.startswith("_") else file.stem)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e12

"""COCO's JSON: images, categories, and annotations with a box of left, top, width and height."""

import json
import math
import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from torchtrack.errors import InputError
from torchtrack.io.files import write_text
from torchtrack.io.images import natural_order
from torchtrack.io.labels.images import LabelledImage, Labels, measure_images, sort_classes, split_of
from torchtrack.io.limits import MOST_PER_FRAME
from torchtrack.io.text import named_file, read_text, to_number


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
        entries = self._entries("images", "id", "file_name")
        boxes = self._boxes_by_image(entries)
        names = [entry["file_name"] for entry in entries]
        folder = self._image_folder(names)
        paths, images = [named_file(folder, name) for name in names], []
        for index, (entry, path, size) in enumerate(zip(entries, paths, measure_images(paths))):
            if isinstance(size, InputError):
                raise self._error("images", index, str(size))
            scale = self._scale(index, entry, size)
            people, ignored = (np.reshape(boxes[entry["id"], crowd], (-1, 4)) * scale for crowd in (False, True))
            if len(people) + len(ignored) > MOST_PER_FRAME:
                raise self._error("images", index, f"has more boxes than the limit of {MOST_PER_FRAME:,}")
            group = f"{self.path}:{entry['video_id']}" if "video_id" in entry else str(self.path)
            time, frame = _number(entry.get("time")), _number(entry.get("frame_id"))
            images.append(
                LabelledImage(path, size, people, ignored, group, time, None if frame is None else int(frame))
            )
        return sorted(images, key=lambda image: natural_order(str(image.path)))

    def _entries(self, section: str, *needed: str) -> list[dict[str, Any]]:
        """Return a section's entries, with the `needed` values as text: the ids 12, 12.0 and "12" are the same."""
        entries = self.content.get(section) if isinstance(self.content, dict) else None
        if not isinstance(entries, list):
            raise InputError(f"{self.path}: is not in COCO's form: it has no list of {section}")
        for index, entry in enumerate(entries):
            for key in needed:
                value = entry.get(key) if isinstance(entry, dict) else None
                if type(value) not in (int, float, str):
                    raise self._error(section, index, f"{key} is missing, or is neither a number nor text")
                entry[key] = str(int(value) if isinstance(value, float) and value.is_integer() else value)
        return entries

    def _boxes_by_image(self, images: list[dict[str, Any]]) -> dict[tuple[str, bool], list[list[float]]]:
        """Return xyxy boxes by their image's id and by whether they are to be ignored."""
        known: set[str] = set()
        for index, entry in enumerate(images):
            if entry["id"] in known:
                raise self._error("images", index, f"another image has the id {entry['id']} too")
            known.add(entry["id"])
        categories = self._entries("categories", "id", "name")
        places = {entry["id"]: index for index, entry in enumerate(categories)}
        people, ignored = sort_classes({index: categories[index]["name"] for index in places.values()}, self.path)
        boxes = defaultdict(list)
        for index, entry in enumerate(self._entries("annotations", "image_id", "category_id")):
            image, category, given = entry["image_id"], places.get(entry["category_id"]), entry.get("bbox")
            if image not in known:
                raise self._error("annotations", index, f"there is no image with the id {image}")
            if category is None:
                raise self._error("annotations", index, f"there is no category with the id {entry['category_id']}")
            if category in people or category in ignored:
                parts = given if isinstance(given, list) and len(given) == 4 else []
                box = [number for number in map(_number, parts) if number is not None]
                if len(box) != 4 or min(box[2:]) < 0:
                    cause = f"bbox must be [left, top, width, height] with no negative side, not {str(given)[:80]}"
                    raise self._error("annotations", index, cause)
                crowd = category in ignored or any(_is_set(entry.get(flag)) for flag in ("iscrowd", "ignore"))
                boxes[image, crowd].append([box[0], box[1], box[0] + box[2], box[1] + box[3]])
        return boxes

    def _image_folder(self, names: list[str]) -> Path:
        home, part = self.path.parent, self.path.stem.rpartition("_")[2]
        roots = [home, home / "images", home.absolute().parent, home.absolute().parent / "images"]
        places = [place for root in roots for place in (root, root / part)]
        return max(places, key=lambda place: sum(os.path.isfile(named_file(place, name)) for name in names[:20]))  # noqa: PTH113

    def _scale(self, index: int, entry: dict[str, Any], size: tuple[int, int]) -> np.ndarray:
        """Return the factors for the boxes of an image that was resized after it was labelled."""
        stated = [_number(entry.get(side)) or 0 for side in ("width", "height")]
        if min(stated) < 1:
            return np.ones(4)
        scale = np.divide(size, np.array(stated, dtype=float))
        if not math.isclose(*scale, rel_tol=0.03):
            cause = f"{entry['file_name']} is {size[0]}x{size[1]}, but was labelled as {stated[0]:g}x{stated[1]:g}"
            raise self._error("images", index, cause)
        return np.tile(scale, 2)

    def _error(self, section: str, index: int, cause: str) -> InputError:
        start = re.search(rf'"{section}"\s*:\s*\[\s*', self._text)
        position, separator = start.end() if start else 0, re.compile(r"\s*,\s*")
        with suppress(ValueError):  # the name may also be that of a shorter list elsewhere
            for _ in range(index if start else 0):
                if following := separator.match(self._text, json.JSONDecoder().raw_decode(self._text, position)[1]):
                    position = following.end()
        line = self._text.count("\n", 0, position) + 1
        return InputError(f"{self.path}, line {line}: {section}[{index}]: {cause}")


def _split(file: Path) -> str:
    return split_of(file.parent.name if file.name.startswith("_") else file.stem)


def _number(value: Any) -> float | None:
    number = to_number(value) if isinstance(value, str) else value
    return number if type(number) in (int, float) and abs(number or 0) < 1e12 else None


def _is_set(flag: Any) -> bool:
    return bool(flag) and str(flag).lower() not in ("0", "0.0", "false")

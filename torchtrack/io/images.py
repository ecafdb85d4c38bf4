"""Folders of images, read as the frames of a video."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import cv2
import numpy as np

from torchtrack.errors import InputError
from torchtrack.io.video import Image

IMAGE_SUFFIXES = {".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp"}


def list_files(folder: Path, suffixes: set[str]) -> list[Path]:
    """Return a folder's visible files of the given types, with 2 before 10."""

    def natural_order(path: Path) -> list[int | str]:
        return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name.lower())]

    files = (path for path in folder.iterdir() if path.suffix.lower() in suffixes and not path.name.startswith("."))
    return sorted(sorted(path for path in files if path.is_file()), key=natural_order)


def read_image(path: Path) -> Image:
    """Return an upright RGB image, whether the file is grey, colour or has an alpha channel."""
    data = np.fromfile(path, dtype=np.uint8)  # imread cannot open every path on Windows
    image = cv2.imdecode(data, cv2.IMREAD_COLOR) if data.size else None
    if image is None:
        raise InputError(f"{path}: is not an image that can be read")
    return np.asarray(cv2.cvtColor(image, cv2.COLOR_BGR2RGB), dtype=np.uint8)


def read_images(paths: Sequence[Path], size: tuple[int, int], fps: float) -> Iterator[tuple[float, Image]]:
    """Yield each image's time and pixels. All must have the given width and height."""
    for index, path in enumerate(paths):
        image = read_image(path)
        height, width, _ = image.shape
        if (width, height) != size:
            raise InputError(f"{path}: is {width}x{height}, but the images before it are {size[0]}x{size[1]}")
        yield index / fps, image

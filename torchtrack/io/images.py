"""Folders of images, read as the frames of a video."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np
from PIL import BmpImagePlugin, JpegImagePlugin, PngImagePlugin, PpmImagePlugin, TiffImagePlugin, WebPImagePlugin

from torchtrack.errors import InputError
from torchtrack.io.files import replace_atomically
from torchtrack.io.limits import LARGEST_IMAGE_FILE, check_image_size
from torchtrack.io.video import Image

IMAGE_SUFFIXES = {".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp"}
# These read a header alone. Pillow's open() would also apply a limit of its own, below ours.
_HEADER_READERS = (
    JpegImagePlugin.JpegImageFile,
    PngImagePlugin.PngImageFile,
    BmpImagePlugin.BmpImageFile,
    PpmImagePlugin.PpmImageFile,
    TiffImagePlugin.TiffImageFile,
    WebPImagePlugin.WebPImageFile,
)


def natural_order(name: str) -> list[int | str]:
    """Return a key that sorts 2 before 10."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name.lower())]


def list_files(folder: Path, suffixes: set[str]) -> list[Path]:
    """Return a folder's visible files of the given types, in natural order."""
    files = (path for path in folder.iterdir() if path.suffix.lower() in suffixes and not path.name.startswith("."))
    return sorted(sorted(path for path in files if path.is_file()), key=lambda path: natural_order(path.name))


def read_image(path: Path) -> Image:
    """Return an upright RGB image, whether the file is grey, colour or has an alpha channel."""
    try:
        too_large = path.stat().st_size > LARGEST_IMAGE_FILE
        data = b"" if too_large else path.read_bytes()  # imread cannot open every path on Windows
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from error
    if too_large:
        raise InputError(f"{path}: is larger than the limit of {LARGEST_IMAGE_FILE // 10**6:,} MB for an image")
    check_image_size(path, *_stated_size(data))
    try:
        image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR)
    except cv2.error:
        image = None
    if image is None:
        raise InputError(f"{path}: is not an image that can be read")
    check_image_size(path, image.shape[1], image.shape[0])
    return np.asarray(cv2.cvtColor(image, cv2.COLOR_BGR2RGB), dtype=np.uint8)


def _stated_size(data: bytes) -> tuple[int, int]:
    """Return the width and height in a header, as a small file can unpack to gigabytes. Zeros where there is none."""
    for reader in _HEADER_READERS:
        with suppress(Exception):  # a foreign or damaged header raises errors of any type
            return reader(io.BytesIO(data)).size
    return 0, 0


def write_image(path: Path, image: Image) -> None:
    """Save an RGB image in the format that the path's suffix names."""
    with replace_atomically(path) as draft:
        draft.write_bytes(cv2.imencode(path.suffix, cv2.cvtColor(image, cv2.COLOR_RGB2BGR))[1].tobytes())


def shrink(image: Image, shorter_side: int | None) -> Image:
    """Return an image whose shorter side is at most so long."""
    height, width, _ = image.shape
    if shorter_side is None or (factor := shorter_side / min(height, width)) >= 1:
        return image
    size = round(width * factor), round(height * factor)
    return np.asarray(cv2.resize(image, size, interpolation=cv2.INTER_AREA), dtype=np.uint8)


def read_images(paths: Sequence[Path], size: tuple[int, int], fps: float) -> Iterator[tuple[float, Image]]:
    """Yield each image's time and pixels. All must have the given width and height."""
    for index, path in enumerate(paths):
        image = read_image(path)
        height, width, _ = image.shape
        if (width, height) != size:
            raise InputError(f"{path}: is {width}x{height}, but the images before it are {size[0]}x{size[1]}")
        yield index / fps, image

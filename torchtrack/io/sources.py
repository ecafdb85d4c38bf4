"""One camera's frames, whatever they come from."""

import logging
import math
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from torchtrack.errors import InputError
from torchtrack.io import sequence
from torchtrack.io.addresses import Address, is_address
from torchtrack.io.connections import NotLiveError
from torchtrack.io.images import IMAGE_SUFFIXES, list_files, read_image, read_images
from torchtrack.io.limits import check_rate
from torchtrack.io.live import LiveCamera, Switchboard
from torchtrack.io.mot import BoxRows, read_detections
from torchtrack.io.video import Image, probe_video, read_video

logger = logging.getLogger(__name__)

DEFAULT_FPS = 25.0
_VIDEO_SUFFIXES = {".avi", ".flv", ".m4v", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".mts", ".ts", ".webm", ".wmv"}
_TABLE_SUFFIXES = {".csv", ".tsv", ".txt"}


class Frame(NamedTuple):
    """One frame of a source, with its RGB image (H, W, 3) where the source has images."""

    number: int  # from 1
    time: float  # seconds
    image: Image | None


@dataclass(frozen=True)
class Source:
    """A checked video, image folder, detection file or camera. All but a camera can be read any number of times."""

    name: str
    path: Path
    fps: float
    length: int | None  # frames, where known
    size: tuple[int, int] | None  # width and height, where known
    read_images: Callable[[], Iterator[tuple[float, Image]]] | None = None
    detections: BoxRows | None = None  # given with the source; None where a detector has to look
    files: tuple[Path, ...] = ()  # what it reads, so that no output takes their place
    detected: Mapping[int, tuple[Any, Any]] | None = None  # by frame: boxes and scores that an earlier pass found
    address: Address | None = None  # of a URL or a webcam
    live: LiveCamera | None = None

    @property
    def label(self) -> str:
        """What to call it in a message."""
        return str(self.address or self.path)

    def frames(self) -> Iterator[Frame]:
        if self.read_images is None:
            return (Frame(index + 1, index / self.fps, None) for index in range(self.length or 0))
        return (Frame(number, time, image) for number, (time, image) in enumerate(self.read_images(), 1))


def open_source(
    path: Path,
    *,
    fps: float | None = None,
    detections: Path | None = None,
    given: bool = False,
    may_be_empty: bool = False,
) -> Source:
    """Open and check a video, an image folder, a MOTChallenge sequence folder or a detection file.

    Args:
        path: The file or folder.
        fps: The frame rate, where the source has none of its own.
        detections: A file of detections to use with it.
        given: Use the detections that come with the source even if it has images.
        may_be_empty: Accept a file without any detections, as from a rig's camera that nobody passed.
    """
    _check_rate(fps)
    if is_address(path) and not str(path).isdecimal():
        return open_address(Address.parse(path), None)
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if path.is_dir():
        source, own_detections = open_folder(path, fps), path / sequence.DETECTIONS
    elif path.stat().st_size == 0 and not (may_be_empty and path.suffix.lower() in _TABLE_SUFFIXES):
        raise InputError(f"{path}: the file is empty")
    elif path.suffix.lower() in _TABLE_SUFFIXES:
        source, own_detections = _open_detection_file(path, fps), path
    else:
        source, own_detections = _open_video(path, fps), path.parent / sequence.DETECTIONS

    if detections is None and (given or source.read_images is None):
        if not own_detections.is_file():
            raise InputError(f"{path}: comes with no detections ({own_detections} is missing); name a --detector")
        detections = own_detections
    if detections is not None:
        source = _add_detections(source, detections)
        if source.read_images is None and not source.length and not may_be_empty:
            raise InputError(f"{detections}: holds no detections")
    if not source.fps:
        logger.info("%s: carries no times, so %g frames/s is assumed; --fps sets another rate", path, DEFAULT_FPS)
        return open_source(path, fps=DEFAULT_FPS, detections=detections)
    if fps is not None and not math.isclose(fps, source.fps, rel_tol=0.01):
        logger.info("%s: has its own rate of %.4g frames/s, which is used in place of %g", path, source.fps, fps)
    return source


def open_address(
    address: Address,
    switchboard: Switchboard | None,
    *,
    fps: float | None = None,
    detections: Path | None = None,
    given: bool = False,
) -> Source:
    """Open a URL or a webcam. A file on a web server is read whole, like any other; a camera may still be away."""
    if switchboard is None:
        raise InputError(f"{address}: only track and detect read cameras; record the stream first")
    if given and detections is None:
        raise InputError(f"{address}: comes with no detections; name a --detector")
    _check_rate(fps)
    camera, path = switchboard.connect(address), Path(str(address))
    if isinstance(camera.fault, NotLiveError):
        info = probe_video(address)
        rate = info.fps or fps or DEFAULT_FPS
        read = partial(read_video, address, rate)
        source = Source(address.name, path, rate, info.length, info.size, read, address=address)
    else:
        rate = camera.fps or fps or DEFAULT_FPS
        source = Source(address.name, path, rate, None, camera.size, camera.images, address=address, live=camera)
    return source if detections is None else _add_detections(source, detections)


def source_name(path: Path) -> str:
    return Path(os.path.abspath(path)).name if path.is_dir() else path.stem  # noqa: PTH100 - a link keeps its name


def _check_rate(fps: float | None) -> None:
    if fps is not None and not 0 < fps < math.inf:
        raise InputError(f"the frame rate must be a positive number, not {fps}")
    if fps is not None:
        check_rate("fps", fps)


def carries_times(path: Path) -> bool:
    """Tell whether a source has times or a frame rate of its own."""
    if path.is_dir():
        return bool(open_folder(path, None).fps)
    return bool((_open_detection_file if path.suffix.lower() in _TABLE_SUFFIXES else _open_video)(path, None).fps)


def _open_video(path: Path, fps: float | None) -> Source:
    info = probe_video(path)
    rate = info.fps or fps or 0.0
    return Source(path.stem, path, rate, info.length, info.size, partial(read_video, path, rate), files=(path,))


def _open_detection_file(path: Path, fps: float | None) -> Source:
    in_sequence = path.parent.name == sequence.DETECTIONS.parent.name
    info = sequence.read_sequence_info(path.parent.parent) if in_sequence else sequence.SequenceInfo()
    return Source(path.stem, path, info.fps or fps or 0.0, info.length, info.size)


def open_folder(folder: Path, fps: float | None) -> Source:
    info = sequence.read_sequence_info(folder)
    name, rate = source_name(folder), info.fps or fps or 0.0
    image_folder = folder / info.image_folder
    is_sequence = any((folder / part).is_file() for part in (sequence.INFO, sequence.DETECTIONS, sequence.TRUTH))
    images = list_files(image_folder if image_folder.is_dir() else folder, IMAGE_SUFFIXES)
    videos = list_files(folder, _VIDEO_SUFFIXES)
    # A picture beside a sequence's video is a preview, not its frames.
    if len(videos) == 1 and (not images or (is_sequence and not image_folder.is_dir())):
        return replace(_open_video(videos[0], rate), name=name, path=folder)
    if images:
        height, width, _ = read_image(images[0]).shape
        read = partial(read_images, images, (width, height), rate)
        return Source(name, folder, rate, len(images), (width, height), read, files=tuple(images))
    if len(videos) > 1:
        raise InputError(f"{folder}: holds {len(videos)} videos; name the ones to use")
    if not is_sequence:
        raise InputError(f"{folder}: holds no images, no video and no {sequence.DETECTIONS}")
    return Source(name, folder, rate, info.length, info.size)


def _add_detections(source: Source, path: Path) -> Source:
    rows = read_detections(path)
    last = int(rows.frames.max(initial=0))
    if source.read_images is None:
        source = replace(source, length=max(source.length or 0, last))
    elif source.length and last > source.length + 1:
        logger.warning("%s: runs to frame %d, but %s has %d frames", path, last, source.path, source.length)
    return replace(source, detections=rows, files=(*source.files, path))

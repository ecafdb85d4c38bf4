"""MOTChallenge sequence folders: seqinfo.ini, img1/ or one video, det/det.txt and gt/gt.txt."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from torchtrack.errors import InputError
from torchtrack.io.limits import LARGEST_SETTINGS, LAST_FRAME, check_image_size, check_rate
from torchtrack.io.text import read_text, to_number

DETECTIONS = Path("det/det.txt")
TRUTH = Path("gt/gt.txt")
INFO = Path("seqinfo.ini")


class SequenceInfo(NamedTuple):
    """What seqinfo.ini says. Every part of it is optional."""

    fps: float | None = None
    length: int | None = None
    size: tuple[int, int] | None = None
    image_folder: str = "img1"


def read_sequence_info(folder: Path) -> SequenceInfo:
    path = folder / INFO
    if not path.is_file():
        return SequenceInfo()
    entries = {}
    for line, text in enumerate(read_text(path, LARGEST_SETTINGS).split("\n"), 1):
        if entry := re.match(r"\s*(\w+)\s*[=:]([^#;]*)", text):
            entries[entry[1].lower()] = (line, entry[2].strip().strip("\"'"))

    def positive(key: str, whole: bool = True) -> float | None:
        if key.lower() not in entries:
            return None
        line, text = entries[key.lower()]
        value = to_number(re.sub(r"^(\d)[.,](\d{3})$", r"\1\2", text) if whole else text)  # 1.080 is no fraction
        if value is None or not 0 < value < math.inf or (whole and not value.is_integer()):
            kind = "whole number" if whole and value and value > 0 else "number"
            raise InputError(f"{path}, line {line}: {key} is {text[:40]!r}, not a positive {kind}")
        return value

    length, width, height = positive("seqLength"), positive("imWidth"), positive("imHeight")
    if fps := positive("frameRate", whole=False):
        check_rate(f"{path}, line {entries['framerate'][0]}", fps)
    if length and length > LAST_FRAME:
        raise InputError(f"{path}, line {entries['seqlength'][0]}: seqLength is beyond the limit of {LAST_FRAME:,}")
    if width and height:
        check_image_size(f"{path}, line {entries['imwidth'][0]}", width, height)
    return SequenceInfo(
        fps,
        int(length) if length else None,
        (int(width), int(height)) if width and height else None,
        entries.get("imdir", (0, ""))[1].replace("\\", "/") or "img1",
    )


def format_sequence_info(fps: float, length: int, size: tuple[int, int]) -> str:
    return f"[Sequence]\nframeRate={fps:g}\nseqLength={length}\nimWidth={size[0]}\nimHeight={size[1]}\n"

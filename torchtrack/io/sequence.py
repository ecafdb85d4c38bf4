"""MOTChallenge sequence folders: seqinfo.ini, img1/ or one video, det/det.txt and gt/gt.txt."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from torchtrack.errors import InputError
from torchtrack.io.text import read_text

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
    for line, text in enumerate(read_text(path).split("\n"), 1):
        if entry := re.match(r"\s*(\w+)\s*[=:]([^#;]*)", text):
            entries[entry[1].lower()] = (line, entry[2].strip().strip("\"'"))

    def positive(key: str) -> float | None:
        if key.lower() not in entries:
            return None
        line, text = entries[key.lower()]
        try:
            if 0 < (value := float(text.replace(",", "."))) < math.inf:
                return value
        except ValueError:
            pass
        raise InputError(f"{path}, line {line}: {key} is {text!r}, not a positive number")

    length, width, height = positive("seqLength"), positive("imWidth"), positive("imHeight")
    return SequenceInfo(
        positive("frameRate"),
        int(length) if length else None,
        (int(width), int(height)) if width and height else None,
        entries.get("imdir", (0, ""))[1] or "img1",
    )


def format_sequence_info(fps: float, length: int, size: tuple[int, int]) -> str:
    return f"[Sequence]\nframeRate={fps:g}\nseqLength={length}\nimWidth={size[0]}\nimHeight={size[1]}\n"

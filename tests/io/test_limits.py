"""Input at a limit is read. Beyond it, it is refused before anything of that size is made."""

import re
import struct
import tracemalloc
import zlib
from pathlib import Path

import cv2
import numpy as np
import pytest

from tests.io.samples import LENS, RIG, TSAI, read
from torchtrack import InputError
from torchtrack.io import limits
from torchtrack.io.images import read_image


def crowd(count):
    return "".join(f"1,{index + 1},{index}.5,0,9,9,1\n" for index in range(count))


def nested(depth):
    return LENS + "note: " + "[" * (depth - 1) + "]" * (depth - 1)


def multiplying(levels):
    lines = [f"n{level + 1}: &n{level + 1} [{f'*n{level}, ' * 10}]\n" for level in range(levels)]
    return "".join([LENS, "n0: &n0 word\n", *lines])


def test_input_at_each_limit_is_read(tmp_path):
    assert len(read("truth", tmp_path, crowd(limits.MOST_PER_FRAME).encode())[0]) == limits.MOST_PER_FRAME
    assert read("truth", tmp_path, f"{limits.LAST_FRAME},1,0,0,9,9".encode())[0] == [limits.LAST_FRAME]
    assert read("seqinfo", tmp_path, b"imWidth=65536\nimHeight=4096").size == (65536, 4096)
    for text in (nested(limits.DEEPEST_NESTING), multiplying(3)):
        assert read("calibration", tmp_path, text.encode()) == read("calibration", tmp_path)


BEYOND = {
    "rows in a frame": ("detections", crowd(10_001), "line 1: frame 1 has more rows than the limit of 10,000"),
    "labels in an image": ("yolo", "0 0.5 0.5 0.1 0.1\n" * 10_001, "limit of 10,000"),
    "frame": ("detections", "1,-1,0,0,9,9\n100000001,-1,0,0,9,9", "line 2: the frame .* 0 to 100,000,000"),
    "length": ("seqinfo", "seqLength=100000001", "line 1: seqLength is beyond the limit"),
    "rate": ("seqinfo", "frameRate=1e9", "line 1: 1e.09 frames/s is not between"),
    "number": ("ground", "1,1,1e300,0", "line 1: x is beyond the limit"),
    "line": ("detections", "1," * 10**6, "line 1: is longer than the limit"),
    "one wide row": ("yolo", "0 0 0 0 0\n" * 5000 + "0 " * 20_000, "line 5001: a row near here has 20,000 values"),
    "pixels": ("seqinfo", "imWidth=20000\nimHeight=20000", "20000x20000 is beyond the limit of 268 megapixels"),
    "side": ("calibration", LENS.replace("[1920, 1080]", "[65537, 1]"), "65537x1 is beyond the limit"),
    "Tsai's size": ("tsai", TSAI.replace("1920", "1e9"), "beyond the limit"),
    "rig's size": ("rig", RIG.replace("1920", "1e9"), "camera east: size: .* beyond the limit"),
    "cameras": ("rig", f"cameras: [{'a, ' * 1001}]", "1,001 are more than the limit"),
    "nesting": ("calibration", nested(51), "line 8: is nested deeper than the limit of 50"),
    "nesting without end": ("config", "[" * 10**5, "line 1: is nested deeper than the limit of 50"),
    "JSON's nesting": ("coco", "[" * 10**5, "is not valid JSON"),
    "aliases": ("calibration", multiplying(12), "its aliases expand beyond the limit of 4 MB"),
    "entities": ("opencv", '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "defines XML entities"),
    "settings": ("rig", "#" * 4_000_001, "larger than the limit of 4 MB"),
}


@pytest.mark.parametrize(("kind", "text", "cause"), BEYOND.values(), ids=BEYOND)
def test_input_beyond_a_limit_is_refused_in_little_memory(tmp_path, kind, text, cause):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            read(kind, tmp_path, text.encode())
        assert tracemalloc.get_traced_memory()[1] < 20 * 10**6
    finally:
        tracemalloc.stop()


def test_an_image_is_refused_by_its_header(tmp_path):
    content = bytearray(cv2.imencode(".png", np.zeros((1, 1), np.uint8))[1])
    content[16:24] = struct.pack(">II", 30_000, 30_000)
    content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
    (tmp_path / "1.png").write_bytes(content)
    with pytest.raises(InputError, match=r"1\.png: an image of 30000x30000 is beyond the limit"):
        read_image(tmp_path / "1.png")


def test_the_manual_states_the_limits():
    page = (Path(__file__).parents[2] / "docs/files.md").read_text("utf-8")
    stated = {int(number.replace(",", "")) for number in re.findall(r"\d[\d,]*", page.partition("## Limits")[2])}
    counts = {limits.LAST_FRAME, limits.MOST_PER_FRAME, limits.LONGEST_SIDE, limits.MOST_CAMERAS, limits.LONGEST_LINE}
    assert counts | {limits.DEEPEST_NESTING, limits.MOST_PIXELS // 10**6, limits.LARGEST_SETTINGS // 10**6} <= stated

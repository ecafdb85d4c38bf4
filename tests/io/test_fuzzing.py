"""A damaged file is read or refused with one line that names a file. Nothing else is ever raised."""

import os
import re

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.io.samples import READERS, read
from torchtrack import InputError

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", 25))
NUMBERS = ["0", "-1", "0.5", "1e-300", "1e17", "-1e17", "1e400", "9" * 30, "nan", "-inf", ".inf", "1,5", "1.000", "²"]
OTHERS = ["", "null", "true", "x", "[]", "{}", "[[1], 2]", "{a: 1}", '""', '"a\\nb"', "&a", "*a", "!!binary", "..", "é"]
MARKS = [*"\n\t\0\ufeff ,;:|\"'#<>[]{}-=/\\", "\n\n", "<!--"]


@st.composite
def damaged(draw, text):
    """Replace a few of the words and numbers, put marks between them, and perhaps cut the end off."""
    parts = re.split(r"([\w.+-]+)", text)
    for _ in range(draw(st.integers(1, 3))):
        place = draw(st.sampled_from(range(len(parts))))
        parts[place] = draw(st.sampled_from(NUMBERS + OTHERS if place % 2 else MARKS))
    content = "".join(parts).encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-16"])))
    return content[: draw(st.integers(0, len(content)))] if draw(st.integers(0, 7)) == 7 else content


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", READERS)
def test_a_damaged_file_is_read_or_refused(kind, tmp_path):
    @settings(max_examples=EXAMPLES)
    @given(damaged(READERS[kind].text))
    @example(b"")
    @example(bytes(range(255, -1, -1)))
    def check(content):
        try:
            result, message = read(kind, tmp_path, content), None
        except InputError as error:
            result, message = None, str(error)
        if message is not None:
            assert str(tmp_path) in message or message == "track needs --out"
            assert "\n" not in message
        elif kind not in ("config", "rig", "seqinfo"):  # whose results hold the file's own words
            assert not re.search("nan|inf", str(result))

    check()

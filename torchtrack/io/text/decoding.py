"""From a file's bytes to its text, and from a name in that text to a file."""

import codecs
import io
import logging
import os
import re
import unicodedata
from collections.abc import Generator, Iterator
from pathlib import Path

from torchtrack.errors import InputError
from torchtrack.io.limits import LARGEST_FILE, LONGEST_LINE

logger = logging.getLogger(__name__)

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_BLOCK = 2**18  # characters
# Decoding sets aside each byte that is not UTF-8 as a surrogate.
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
_CODE_FENCE = re.compile(r"\A\s*?```[\w ]*(\n.*\n)```\s*\Z", re.DOTALL)


def read_text(path: Path, most_bytes: int = LARGEST_FILE) -> str:
    """Return a file's text, with newlines as line ends. Bytes that are not UTF-8 are read as Windows-1252."""
    text = "".join(_decode(path, most_bytes)).rstrip("\x1a")
    if not text.isascii() and (stray := _STRAY_BYTE.search(text)):
        text = text.translate(_WINDOWS_1252)
        line, sample = text.count("\n", 0, stray.start()) + 1, text[stray.start() :][:20].partition("\n")[0]
        message = "%s, line %d: is not UTF-8, and is read as Windows-1252 (%r); if that is wrong, save it as UTF-8"
        logger.warning(message, path, line, sample)
    if fenced := _CODE_FENCE.match(text):  # as copied from a manual
        return "\n" * text.count("\n", 0, fenced.start(1)) + fenced[1]
    return text


def read_blocks(path: Path) -> Generator[str, None, None]:
    """Yield a file's text a few thousand whole lines at a time, without each block's last line end."""
    rest, line = "", 1
    for piece in _decode(path, LARGEST_FILE):
        text = rest + (piece if piece.isascii() else piece.translate(_WINDOWS_1252))
        if len(text) > LONGEST_LINE and text.find("\n", 0, LONGEST_LINE + 1) < 0:
            raise InputError(f"{path}, line {line}: is longer than the limit of {LONGEST_LINE:,} characters")
        block, line_end, rest = text.rpartition("\n")
        if line_end:
            line += block.count("\n") + 1
            yield block
    if rest := rest.rstrip("\x1a"):
        yield rest


def _decode(path: Path, most_bytes: int) -> Iterator[str]:
    too_large = InputError(f"{path}: is larger than the limit of {most_bytes // 10**6:,} MB for such a file")
    try:
        with path.open("rb") as file:
            if os.fstat(file.fileno()).st_size > most_bytes:
                raise too_large
            text, length = io.TextIOWrapper(file, _find_encoding(file.peek(4)), "surrogateescape"), 0
            while piece := text.read(_BLOCK):
                if "\0" in piece:
                    raise InputError(f"{path}: is not a text file")
                if (length := length + len(piece)) > most_bytes:  # a pipe states no size
                    raise too_large
                yield piece
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    except UnicodeError as error:
        raise InputError(f"{path}: is not a text file, or is cut off") from error


def _find_encoding(start: bytes) -> str:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if start.startswith(mark)), None)
    if marked is None and b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return marked or "utf-8"


def named_file(folder: Path, name: str) -> Path:
    """Return the path that a file in `folder` means by `name`, which may be Windows' or have macOS's accents."""
    # Unlike Path's, these functions do not raise for an unknown user, a NUL or a name that is too long.
    name = os.path.expanduser(name.replace("\0", "\ufffd").replace("\\", "/"))  # noqa: PTH111
    spellings = [folder / one for one in (name, *(unicodedata.normalize(form, name) for form in ("NFC", "NFD")))]
    return next(filter(os.path.exists, spellings), spellings[0])

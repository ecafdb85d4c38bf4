"""Tell whether files are the ones that an earlier run read, without reading hours of video."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

_BLOCK = 2**20
_SAMPLES = 32  # blocks of a large file, and files of many


def digest_files(paths: Sequence[Path], whole: bool = False) -> str:
    """Digest the files' sizes and evenly spread samples of their content, or the `whole` of it. Names do not count."""
    digest = hashlib.sha256(repr([path.stat().st_size for path in paths]).encode())
    for index in _spread(len(paths), whole):
        with paths[index].open("rb") as file:
            for block in _spread(-(-paths[index].stat().st_size // _BLOCK), whole):
                file.seek(block * _BLOCK)
                digest.update(file.read(_BLOCK))
    return digest.hexdigest()[:16]


def digest_text(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _spread(count: int, whole: bool) -> Sequence[int]:
    if whole or count <= _SAMPLES:
        return range(count)
    return [sample * (count - 1) // (_SAMPLES - 1) for sample in range(_SAMPLES)]

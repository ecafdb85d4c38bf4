"""Write files so that a failure loses nothing."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from torchtrack.errors import InputError


def prepare_outputs(outputs: Iterable[Path], inputs: Iterable[Path] = ()) -> None:
    """Create the folders of `outputs`, and check that each can be written and is none of the `inputs`."""
    existing_inputs = [path for path in inputs if path.exists()]
    for output in outputs:
        try:
            output.parent.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=output.parent).close()
        except OSError as error:
            cause = "it is a file, not a folder" if output.parent.is_file() else error.strerror
            raise InputError(f"{output.parent}: cannot write there: {cause}") from error
        if output.is_dir():
            raise InputError(f"{output}: cannot write there: it is a folder, not a file")
        if output.exists() and not os.access(output, os.W_OK):
            raise InputError(f"{output}: cannot write there: the file is read-only")
        if output.exists() and any(output.samefile(path) for path in existing_inputs):
            raise InputError(f"{output}: is an input and would be overwritten; choose another --out")


@contextmanager
def replace_atomically(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` once the block has ended without an error."""
    draft = path.with_name(f".{path.stem}.{os.getpid()}{path.suffix}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replace_atomically(path) as draft:
        draft.write_text(text, encoding="utf-8")

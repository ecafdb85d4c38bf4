"""Write files so that a failure loses nothing."""

import os
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from torchtrack.errors import InputError, no_room


def prepare_outputs(outputs: Iterable[Path], inputs: Iterable[Path] = ()) -> None:
    """Create the folders of `outputs`, and check that each can be written and is none of the `inputs`."""
    existing_inputs = {_identity(path) for path in inputs if path.exists()}
    for output in outputs:
        try:
            output.parent.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=output.parent).close()
        except OSError as error:
            cause = "it is a file, not a folder" if output.parent.is_file() else no_room(error) or error.strerror
            raise InputError(f"{output.parent}: cannot write there: {cause}") from error
        if output.is_dir():
            raise InputError(f"{output}: cannot write there: it is a folder, not a file")
        if output.exists() and not os.access(output, os.W_OK):
            raise InputError(f"{output}: cannot write there: the file is read-only")
        if output.exists() and _identity(output) in existing_inputs:
            raise InputError(f"{output}: is an input and would be overwritten; choose another --out")


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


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


class LineFile:
    """A text file that grows by whole lines, after the first `keep` bytes of what it held. Nothing is buffered."""

    def __init__(self, path: Path, keep: int = 0) -> None:
        self.path, self.size, self._file = path, keep, path.open("ab", buffering=0)
        if path.is_file():
            self._file.truncate(keep)

    def write(self, lines: str) -> None:
        """Append the `lines` in one call to the system. If they do not all fit, none stays."""
        data, written = lines.encode(), 0
        try:
            while written < len(data):
                written += self._file.write(data[written:])
        except OSError as error:
            with suppress(OSError):
                self._file.truncate(self.size)
            raise OSError(error.errno, error.strerror, str(self.path)) from error
        self.size += written

    def sync(self) -> None:
        """Wait until the lines would outlast a power cut."""
        if self.path.is_file():
            os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


def size_of(path: Path) -> int:
    """Return the bytes in a file; 0 if there is none."""
    return path.stat().st_size if path.is_file() else 0


@contextmanager
def locked(path: Path, busy: str) -> Iterator[None]:
    """Hold a lock that ends with this process, or raise the error `busy` if another holds it."""
    with path.open("ab") as file:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(busy) from None
            except OSError:  # some network file systems have no locks
                pass
        yield

"""What the commands show: notices and progress on standard error, results on standard output."""

import logging
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from torchtrack.errors import InputWarning, UncompiledWarning

_LOG_INTERVAL = 30.0  # seconds between lines of progress where there is no terminal to redraw

console = Console(stderr=True, highlight=False, markup=False, emoji=False)


def say(message: str, style: str | None = None) -> None:
    console.print(message, style=style, soft_wrap=True)


class _NoticeHandler(logging.Handler):
    """Show each distinct notice once: a source that is read twice would otherwise repeat itself."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: deque[str] = deque(maxlen=1000)

    def emit(self, record: logging.LogRecord) -> None:
        warning = record.levelno >= logging.WARNING
        message = f"{'warning' if warning else 'notice'}: {record.getMessage()}"
        if message not in self._shown:
            self._shown.append(message)
            say(message, "yellow" if warning else "dim")


@contextmanager
def notices_on_console() -> Iterator[None]:
    """Show the library's notices and warnings as plain lines."""
    logger, handler = logging.getLogger("torchtrack"), _NoticeHandler()
    level, show_other = logger.level, warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, InputWarning | UncompiledWarning):
            logger.warning("%s", message)
        else:
            show_other(message, category, *place, **more)

    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def progress_bar(label: str, frames: int | None) -> Iterator[Callable[..., None]]:
    """Show a bar, and yield the function that moves it on by a frame, or by several."""
    columns = [label, progress.BarColumn(), progress.MofNCompleteColumn(), "frames", progress.TimeElapsedColumn()]
    with progress.Progress(*columns, progress.TimeRemainingColumn(), console=console) as bar:  # type: ignore[arg-type]
        task, logged = bar.add_task(label, total=frames), time.monotonic()

        def advance(frames: int = 1) -> None:
            nonlocal logged
            bar.advance(task, frames)
            if not console.is_terminal and time.monotonic() - logged > _LOG_INTERVAL:
                logged = time.monotonic()
                console.print(bar.get_renderable())

        yield advance


def print_scores(scores: Mapping[str, Mapping[str, float]], columns: Sequence[str]) -> None:
    table = Table("Sequence", box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for column in columns:
        table.add_column(column, justify="right")
    for name, row in scores.items():
        table.add_row(
            Text(name), *(f"{row[key]:.1f}" if isinstance(row[key], float) else str(row[key]) for key in columns)
        )
    Console(width=1000).print(table)  # a narrow terminal should wrap the figures, not cut them

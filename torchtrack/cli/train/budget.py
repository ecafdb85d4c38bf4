"""What the commands that train have in common."""

import os
import sys
import time
from collections.abc import Mapping
from pathlib import Path

from torchtrack.cli.console import say


class Budget:
    """A command's minutes, of which its imports take a part."""

    def __init__(self, minutes: float | None) -> None:
        self._minutes, self._start = minutes, time.monotonic()

    @property
    def left(self) -> float | None:
        if self._minutes is None or not self._minutes > 0:
            return self._minutes
        return max(self._minutes - (time.monotonic() - self._start) / 60, self._minutes / 2)


def report(out: str, title: str, figures: Mapping[str, float], logged: bool = True) -> None:
    if os.environ.get("RANK", os.environ.get("LOCAL_RANK", "0")) != "0":  # of several processes, one speaks
        return
    if figures:
        sys.stdout.write(f"{title}: {', '.join(f'{name} {value:.3f}' for name, value in figures.items())}\n")
    say(f"Wrote {out}" + f", and the log and a picture in {Path(out).with_name(f'{Path(out).stem}-run')}" * logged)

"""The report's CSV files."""

import math
import unicodedata
from collections.abc import Iterable
from contextlib import ExitStack
from datetime import datetime
from itertools import repeat
from pathlib import Path

import numpy as np

from torchtrack.io.files import replace_atomically

# Columns are only ever added at the end.
COLUMNS = {
    "sources": "source,units,seconds,tracks,mean_people,most_people,walking_speed,finished,clock",
    "lines": "source,line,direction,count",
    "counts": "source,line,direction,start,end,count,clock",
    "crossings": "source,line,direction,id,time,clock",
    "zones": "source,zone,visits,mean_people,most_people,mean_dwell,median_dwell,longest_dwell",
    "occupancy": "source,zone,start,end,mean_people,most_people,clock",
    "visits": "source,zone,id,entered,left,dwell,clock",
    "speeds": "source,id,first,last,units,distance,mean_speed,walking_speed,clock",
    "heatmap": "source,units,x,y,cell,seconds",
}


def table_paths(folder: Path) -> dict[str, Path]:
    return {name: folder / f"{name}.csv" for name in COLUMNS}


class Tables:
    """Open drafts of the files in a `folder`. They take the files' places when the `stack` closes without an error."""

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self._files = {}
        for name, path in table_paths(folder).items():
            draft = stack.enter_context(replace_atomically(path))
            self._files[name] = stack.enter_context(draft.open("w", encoding="utf-8", errors="replace", newline=""))
            self._files[name].write(f"{COLUMNS[name]}\n")

    def add(self, name: str, *columns: object) -> None:
        """Append rows. Each column is a list or an array, or one value for all rows."""
        lists = [column.tolist() if isinstance(column, np.ndarray) else column for column in columns]
        count = max((len(column) for column in lists if isinstance(column, list)), default=1)
        cells = [map(_cell, column) if isinstance(column, list) else repeat(_cell(column), count) for column in lists]
        self._files[name].writelines(f"{','.join(row)}\n" for row in zip(*cells))


def clock_times(started: float | None, times: Iterable[float]) -> list[str] | None:
    """Return the local date and time of each of a live source's `times`, in ISO 8601."""
    if started is None:
        return None
    return [datetime.fromtimestamp(started + time).astimezone().isoformat(timespec="seconds") for time in times]


def _cell(value: object) -> str:
    if isinstance(value, str):
        # A spreadsheet runs a cell that begins like a formula, quoted or not, unless an apostrophe comes first.
        formula = unicodedata.normalize("NFKC", value).lstrip().startswith(("=", "+", "-", "@"))
        text = "'" * formula + value
        return '"{}"'.format(text.replace('"', '""')) if set(text) & set(',;"\t\r\n') else text
    if isinstance(value, float):
        return f"{value:z.3f}" if math.isfinite(value) else ""
    return "" if value is None else str(value).lower()

"""From a folder of results to its tables and its page."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

from torchtrack.errors import InputError
from torchtrack.io.files import prepare_outputs, write_text
from torchtrack.report.answers import Answers
from torchtrack.report.page.assembly import assemble
from torchtrack.report.page.content import describe
from torchtrack.report.places import check_places, parse_places
from torchtrack.report.scenes import find_scenes
from torchtrack.report.tables import Tables, table_paths

PAGE, TABLES = "report.html", "report"
REPLAY_ROWS = 200_000  # for all sources together


def write_report(
    folder: str | PathLike[str],
    *,
    lines: Mapping[str, Any] | None = None,
    zones: Mapping[str, Any] | None = None,
    interval: float | None = None,
    fps: float | None = None,
    blur: bool = False,
    out: str | PathLike[str] | None = None,
) -> Path:
    """Write `report.html`, and the CSV files in `report/`, and return the page's path.

    Args:
        folder: What `torchtrack track` wrote or is still writing, or a folder of MOTChallenge files.
        lines: To count at, as `{"gate": [[x, y], [x, y]]}`: metres where there is a floor, else pixels. By default
            those that the run was given.
        zones: To time stays in, each by its corners. By default those that the run was given.
        interval: Seconds that the figures over time are summed by. By default a round number that suits the run.
        fps: The frame rate of files that no run describes; 25 by default.
        blur: Blur the picture of the scene, so that no head can be made out.
        out: The folder to write to, if not the same.

    Raises:
        InputError: If a file, a line or a zone cannot be used. An earlier report then stays as it is.
    """
    for name, value in {"interval": interval, "fps": fps}.items():
        if value is not None and not 1e-4 <= value <= 1e8:
            raise InputError(f"{name} must be a positive number, not {value}")
    given = {"lines": lines, "zones": zones}
    places = [place for kind, entries in given.items() for place in parse_places(kind, entries)]
    folder, home = Path(folder), Path(folder if out is None else out)
    scenes = find_scenes(folder, fps)
    check_places(places, [scene.stage for scene in scenes])
    prepare_outputs([home / PAGE, *table_paths(home / TABLES).values()], [scene.file.path for scene in scenes])

    side, contents = round(960 * min(1, math.sqrt(8 / len(scenes)))), []
    with ExitStack() as stack:
        tables = Tables(home / TABLES, stack)
        for scene in scenes:
            kept = [scene.memory.places(kind) for kind, entries in given.items() if entries is None and scene.memory]
            own = [*places, *(place for some in kept for place in some)]
            contents.append(describe(Answers(scene, own, tables, interval, REPLAY_ROWS // len(scenes)), blur, side))
        write_text(home / PAGE, assemble(folder.resolve().name, contents))
    return home / PAGE

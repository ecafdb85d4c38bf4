"""Line counts on PETS09-S2L1 beside those from its truth: python -m benchmarks.counts"""

import csv
import shutil
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import DATA, cached_detections, print_table
from torchtrack.cli.track import track
from torchtrack.report import write_report

PETS = DATA / "video" / "PETS09-S2L1"
# In pixels, evenly spread over the part of the view that people walk in.
LINES = {f"x = {x}": {"points": [[x, 150], [x, 570]], "units": "px"} for x in range(150, 700, 100)} | {
    f"y = {y}": {"points": [[10, y], [760, y]], "units": "px"} for y in (250, 300, 350)
}
RUNS = {"Online": {}, "--offline": {"offline": True}, "On the floor": {"calibration": str(PETS / "View_001.xml")}}


def counts(folder: Path) -> np.ndarray:
    """Return (lines, 2), by direction."""
    write_report(folder, lines=LINES)
    with (folder / "report/lines.csv").open() as file:
        return np.array([int(row["count"]) for row in csv.DictReader(file)]).reshape(-1, 2)


def main() -> None:
    with tempfile.TemporaryDirectory() as home:
        for file in ("gt/gt.txt", "seqinfo.ini"):
            shutil.copy(PETS / file, home)
        found = {"Truth": counts(Path(home))}
        for name, options in RUNS.items():
            track([str(PETS)], out=f"{home}/{name}", detections=str(cached_detections(PETS, PETS.name)), **options)
            found[name] = counts(Path(home, name))
    rows = [[line, *("{} + {}".format(*own[index]) for own in found.values())] for index, line in enumerate(LINES)]
    errors = [100 * abs(own - found["Truth"]).sum() / found["Truth"].sum() for own in found.values()]
    rows += [["All", *(own.sum() for own in found.values())], ["Summed error, %", *errors]]
    print_table("Crossings in each direction", ["Line", *found], rows)


if __name__ == "__main__":
    main()

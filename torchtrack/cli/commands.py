"""The commands. A function's signature and docstring are its flags and its help.

Each imports what it needs when it runs, so that `--help` answers at once.
"""

import sys
from json import dumps

from torchtrack.cli.console import print_scores, progress_bar, say

_GROUND_COLUMNS = ("HOTA", "MOTA", "IDF1", "MODA", "MODP", "Error_cm", "Recall", "Precision", "FP", "FN", "IDSW")
_BOX_COLUMNS = ("HOTA", "DetA", "AssA", "MOTA", "MOTP", "PBM", "IDF1", "Recall", "Precision", "FP", "FN", "IDSW")


def evaluate(truth: str, tracks: str, *, radius: float | None = None, json: bool = False) -> None:
    """Score tracks against the truth: HOTA, CLEAR and identity metrics.

    Args:
        truth: A MOTChallenge file, a sequence folder, or a folder of either. For the floor: a CSV file of frame, id,
            x and y, or a rig's folder with truth.csv.
        tracks: A file of the same kind, or the folder that track wrote.
        radius: Metres within which places on the floor match; 1 unless given.
        json: Print every score as JSON, in place of the table.
    """
    from torchtrack import metrics

    scores = metrics.evaluate(truth, tracks, radius)
    if json:
        sys.stdout.write(dumps(scores, indent=2) + "\n")
    else:
        rows = scores if len(scores) > 2 else dict(list(scores.items())[:1])
        print_scores(rows, _GROUND_COLUMNS if "MODP" in scores["COMBINED"] else _BOX_COLUMNS)


def simulate(
    *,
    out: str,
    cameras: int = 1,
    dense: bool = False,
    people: int | None = None,
    seconds: float = 12.0,
    fps: float = 25.0,
    size: tuple[int, int] | None = None,
    floor: tuple[float, float] | None = None,
    leave: float = 0.0,
    seed: int = 0,
) -> None:
    """Make a scene of people walking and crossing, with video, detections and truth.

    Args:
        out: The folder to write.
        cameras: With one, a MOTChallenge sequence folder; with more, a calibrated rig.
        dense: A crowd in patterned clothes, in lanes that cross and change direction.
        people: How many; 8 unless given, or 600 in a dense crowd.
        seconds: How long.
        fps: The frame rate.
        size: Of the images, as '[width, height]'; 640x480 unless given, or 720x480 for a dense crowd.
        floor: Where people walk, in metres, as '[width, depth]'; 10 by 8 unless given, or 28 by 24 for a dense crowd.
        leave: The share of people's goals that are exits. They come back 5 to 8 s later.
        seed: The same seed gives the same scene.
    """
    given = {name: value for name, value in locals().items() if value is not None and name not in ("out", "dense")}
    from torchtrack import simulation

    scenario = simulation.Scenario.dense(**given) if dense else simulation.Scenario(**given)
    with progress_bar("Simulating", cameras * scenario.frames) as advance:
        simulation.simulate(out, scenario, advance)
    say(f"Wrote {out}")

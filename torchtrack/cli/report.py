"""`torchtrack report`."""

from typing import Any

from torchtrack.cli.console import say


def report(
    folder: str,
    *,
    lines: dict[str, Any] | None = None,
    zones: dict[str, Any] | None = None,
    interval: float | None = None,
    fps: float | None = None,
    blur: bool = False,
    out: str | None = None,
) -> None:
    """Count who went where, as one HTML page and as CSV files.

    Args:
        folder: What track wrote or is still writing, or a folder of MOTChallenge files.
        lines: To count at, such as '{gate: [[0, 2], [4, 2]]}': metres where there is a floor, else pixels. Without
            it, those that track was given.
        zones: To time stays in, each by its corners. Without it, those that track was given.
        interval: Seconds that the figures over time are summed by. Without it, a round number that suits the run.
        fps: The frame rate of files that no run describes; 25 unless given.
        blur: Blur the picture of the scene, so that no head can be made out.
        out: The folder for report.html and report/, if not the same.
    """
    from torchtrack.report import write_report

    page = write_report(folder, lines=lines, zones=zones, interval=interval, fps=fps, blur=blur, out=out)
    say(f"Wrote {page}, and its tables in {page.with_suffix('')}")

"""Answers from a folder of tracks: counts at lines, stays in zones, speeds and a heat map."""

from torchtrack.report.writing import write_report

__all__ = ["write_report"]

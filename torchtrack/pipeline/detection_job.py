"""A job that saves a detector's boxes."""

from collections.abc import Iterator, Sequence
from typing import Any

import torch

from torchtrack.pipeline.base_job import BaseJob
from torchtrack.pipeline.batches import BatchRun, Moments
from torchtrack.pipeline.detection import Detected, Tick
from torchtrack.pipeline.frames import Step, TrackedFrame
from torchtrack.pipeline.opening import AnyPath, sources_of
from torchtrack.trackers import Tracks


class DetectionJob(BaseJob):
    """Its steps hold the detections as tracks with id -1; with `raw`, those from before suppression and the cut."""

    command = "detect"

    def __init__(self, sources: Sequence[AnyPath | int], *, raw: bool = False, **options: Any) -> None:
        super().__init__(sources, **options)
        self.settings["raw"] = raw

    def _make_runs(self) -> list[BatchRun]:
        runs: list[BatchRun] = [_DetectionRun(batch, self.device, 1, self.progress) for batch in self._batches()]
        for run in runs:
            run.raw = self.settings["raw"]
        return runs


class _DetectionRun(BatchRun):
    def _track(self, moments: Moments, boxes: list[Tick], times: list[float], waiting: list[int]) -> Iterator[Step]:
        for unit, moment, tick in zip(self.units, moments, boxes):
            if moment:
                seen = [(source.name, one) for source, one in zip(sources_of(unit), tick) if one]
                frames = [TrackedFrame.of(_as_tracks(one), name, one.frame) for name, one in seen]
                yield Step(unit.name, moment.number, moment.time, frames, None, [one.boxes for _, one in seen])


def _as_tracks(found: Detected) -> Tracks:
    rows = torch.arange(len(found.scores))
    return Tracks(torch.full_like(rows, -1), torch.tensor(found.boxes), torch.tensor(found.scores), rows)

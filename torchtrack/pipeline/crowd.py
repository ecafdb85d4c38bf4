"""What the crowd method adds to a run of streams: a model fitted on the spot, and the ids of the start boxes."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from torch import Tensor

from torchtrack.detectors import Detector
from torchtrack.errors import InputError
from torchtrack.io.mot import BoxRows
from torchtrack.io.rig import Rig
from torchtrack.io.sources import Source
from torchtrack.io.starts import with_starts
from torchtrack.pipeline.frames import Step
from torchtrack.pipeline.streams import StreamRun
from torchtrack.trackers.crowd import CrowdTracker

logger = logging.getLogger(__name__)


def check_start(method: str, units: Sequence[Source | Rig], detecting: bool, offline: bool) -> None:
    """Refuse what does not go with `--start`."""
    conflicts = {
        f"--start is for --method crowd, not {method}": method != "crowd",
        f"one file of start boxes cannot serve {len(units)} sources": len(units) > 1,
        "--start takes the detector's place; leave out --detector and --detections": detecting,
        "--offline links and prunes a detector's boxes, and with --start there are none": offline,
    }
    for message, found in conflicts.items():
        if found:
            raise InputError(message)


def started(unit: Source | Rig, path: Path) -> Source | Rig:
    """Give a source, or a calibrated camera, the start boxes in `path`."""
    if isinstance(unit, Source):
        return with_starts(unit, path)
    return replace(unit, cameras=tuple(replace(one, source=with_starts(one.source, path)) for one in unit.cameras))


class CrowdRun:
    """A `run` of a `CrowdTracker`. Without a `model` file it has one source, on which one is fitted first."""

    def __init__(self, run: StreamRun, model: str | PathLike[str] | None, given_starts: bool) -> None:
        assert isinstance(run.tracker.step, CrowdTracker)
        self.tracker, self.refined = run.tracker, run.refined
        self._run, self._step, self._unfitted = run, run.tracker.step, model is None
        self._starts = run.sources[0].detections if given_starts else None
        for source in run.sources:
            if model is None:
                from torchtrack.training.cuboids import check_length

                check_length(source, source.length, self._step.model.frames)
            elif source.size is not None:
                try:
                    self._step.check_size(*source.size)
                except InputError as error:
                    raise InputError(f"{model}: does not suit {source.path}: {error}") from error

    def online(self, detector: Detector | None) -> Iterator[Step]:
        if self._unfitted:
            from torchtrack.training.crowd import fit_on_source  # Lightning takes seconds to import

            (source,) = self._run.sources
            advice = "`torchtrack train crowd` saves one for later runs"
            logger.info("%s: no --model was given, so one is fitted on this source first; %s", source.path, advice)
            self._step.model, self._unfitted = fit_on_source(source, self._run.device), False
        steps = self._run.online(detector)
        yield from steps if self._starts is None else _with_ids(steps, self._starts)


def _with_ids(steps: Iterator[Step], starts: BoxRows) -> Iterator[Step]:
    """Give each target the id of the row that started it."""
    names: dict[int, int] = {}

    def rename(ids: Tensor) -> Tensor:
        return ids.new_tensor([names[one] for one in ids.tolist()])

    for step in steps:
        (frame,) = step.frames
        new = frame.detections >= 0
        names.update(zip(frame.ids[new].tolist(), starts.ids[starts.at(frame.number)][frame.detections[new].numpy()]))
        floor = None if step.floor is None else replace(step.floor, ids=rename(step.floor.ids))
        if floor is not None:
            floor = replace(floor, views=tuple(replace(view, ids=rename(view.ids)) for view in floor.views))
        yield step._replace(frames=[replace(frame, ids=rename(frame.ids), floor=floor)], floor=floor)

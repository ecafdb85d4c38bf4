"""What the crowd method adds to a run of streams: a model fitted on the spot, and the ids of the start boxes."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from torchtrack.errors import InputError
from torchtrack.geometry.camera import Camera
from torchtrack.io.rig import Rig
from torchtrack.io.sources import Frame, Source
from torchtrack.io.starts import with_starts
from torchtrack.pipeline.batches import Progress
from torchtrack.pipeline.frames import Found, Step
from torchtrack.pipeline.opening import Unit
from torchtrack.pipeline.plan import Plan
from torchtrack.pipeline.streams import MakeRefiner, StreamRun
from torchtrack.trackers import Tracker, Tracks

logger = logging.getLogger(__name__)


def check_start(method: str, sources: int, detecting: bool, offline: bool) -> None:
    """Refuse what does not go with `--start`."""
    conflicts = {
        f"--start is for --method crowd, not {method}": method != "crowd",
        f"one file of start boxes cannot serve {sources} sources": sources > 1,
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


class CrowdRun(StreamRun):
    """A run of a `CrowdTracker`. Without a model file it has one source, on which one is fitted first."""

    def __init__(
        self, units: Sequence[Unit], tracker: Tracker, plan: Plan, progress: Progress, refiner: MakeRefiner | None
    ) -> None:
        super().__init__(units, tracker, plan, progress, refiner)
        self._unfitted, self._given = plan.model is None, self.sources[0].detections if plan.given_starts else None
        self._names: dict[int, int] = {}  # the id of the row that started each target
        for source in self.sources:
            if self._unfitted and source.live:
                raise InputError(f"{source.label}: is live, so crowd needs a --model; fit one on a recording")
            if self._unfitted:
                from torchtrack.training.cuboids import check_length

                check_length(source, source.length, tracker.step.model.frames)
            elif source.size is not None:
                try:
                    tracker.step.check_size(*source.size)
                except InputError as error:
                    raise InputError(f"{plan.model}: does not suit {source.label}: {error}") from error

    def _begin(self) -> None:
        if self._unfitted:
            from torchtrack.training.crowd import fit_on_source  # Lightning takes seconds to import

            (source,) = self.sources
            advice = "`torchtrack train crowd` saves one for later runs"
            logger.info("%s: no --model was given, so one is fitted on this source first; %s", source.label, advice)
            self.tracker.step.model, self._unfitted = fit_on_source(source, self.device), False
        super()._begin()
        self._names = self._restored[0].get("names", {})

    def _snapshot(self, index: int) -> dict[str, Any]:
        return super()._snapshot(index) | {"names": self._names}

    def _step(self, stream: int, tracks: Tracks, frame: Frame, found: Found, camera: Camera | None) -> Step:
        if self._given is not None:
            new, given = tracks.detections >= 0, self._given.ids[self._given.at(frame.number)]
            self._names.update(zip(tracks.ids[new].tolist(), given[tracks.detections[new].numpy()].tolist()))
            tracks = replace(tracks, ids=tracks.ids.new_tensor([self._names[one] for one in tracks.ids.tolist()]))
        return super()._step(stream, tracks, frame, found, camera)

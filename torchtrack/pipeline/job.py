"""A tracking job."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from torch import nn

from torchtrack.detectors import Detector, NetworkEmbedder
from torchtrack.detectors.embedders import embedder_loader
from torchtrack.errors import InputError
from torchtrack.io.rig import Rig
from torchtrack.pipeline import members
from torchtrack.pipeline.base_job import BaseJob
from torchtrack.pipeline.batches import BatchRun
from torchtrack.pipeline.crowd import check_start, started
from torchtrack.pipeline.frames import Step
from torchtrack.pipeline.grounding import AUTO, with_floor
from torchtrack.pipeline.methods import known_method
from torchtrack.pipeline.opening import AnyPath, Unit, sources_of
from torchtrack.pipeline.plan import Plan
from torchtrack.pipeline.runs import make_runs

COLOUR = "colour"


class Job(BaseJob):
    """See `torchtrack.track` and `BaseJob` for the arguments."""

    command = "track"

    def __init__(
        self,
        sources: Sequence[AnyPath | int],
        *,
        method: str | type[nn.Module] = "fusion",
        calibration: AnyPath | None = None,
        model: AnyPath | None = None,
        start: AnyPath | None = None,
        detect_every: int = 1,
        embedder: str = COLOUR,
        offline: bool = False,
        compile: bool = False,
        tracker_settings: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        method, auto, settings = known_method(method), calibration == AUTO, dict(tracker_settings or {})
        if not isinstance(detect_every, int) or detect_every < 1:
            raise InputError(f"detect_every must be a whole number, 1 or more, not {detect_every!r}")
        if embedder != COLOUR:
            embedder_loader(embedder)
        super().__init__(sources, calibration=None if auto else calibration, **options)
        if start is not None:
            detecting = any(options.get(name) is not None for name in ("detector", "detections"))
            check_start(method, len(self.listed), detecting, offline)
            self.units, settings["given_starts"] = [started(unit, Path(start)) for unit in self.units], True

        model = None if model is None else Path(model)
        self.plan = Plan(method, settings, model, start is not None, detect_every, offline, self.device, compile)
        self.plan.check(self.units)
        self.offline, self._embedder = offline, embedder
        self.needs_floor = calibration is not None or self.plan.needs_floor
        self._depend_on("method", method)
        self._depend_on("model", model)
        self.settings |= {"calibration": AUTO if auto else None, "detect_every": detect_every, "embedder": embedder}
        self.settings |= {"offline": offline, "tracker_settings": settings}

    def load_networks(self) -> Detector | None:
        """Give the trackers their embedder, and return the detector, or None if no source needs one."""
        if self.runs and self._embedder != COLOUR:
            embedder = NetworkEmbedder(self._embedder).to(self.device)
            for run in self.runs:
                run.tracker.embedder = embedder
        return super().load_networks() if self.plan.uses_boxes else None

    def refined(self, images: bool) -> Iterator[Step]:
        """After `online`, yield the same steps with hindsight."""
        for run in self.runs:
            yield from run.refined(images)

    def _make_runs(self) -> list[BatchRun]:
        if self.needs_floor or self.plan.wants_floor:
            self.units = [self._with_floor(unit) for unit in self.units]
        return make_runs(self._batches(self._saved_layout), self.plan, self.progress)

    def _with_floor(self, unit: Unit) -> Unit:
        if isinstance(unit, Rig) or unit.name in self.progress.starts:  # a resumed one has had its survey
            return unit
        detector = self._load_detector().to(self.device) if unit.detections is None else None
        return with_floor(unit, detector, self.device, optional=not self.needs_floor)

    def _saved_layout(self, unit: Unit) -> Hashable:
        saved = self.progress.states.get(unit.name)
        return (members.layout(saved["tracker"]), len(sources_of(unit))) if saved else None

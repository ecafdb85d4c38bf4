"""Make the trackers for a job's sources and rigs."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import partial
from typing import Any

from torchtrack.geometry.camera import Camera
from torchtrack.io.rig import Rig
from torchtrack.offline import BoxRefiner
from torchtrack.offline.targets import TargetRefiner
from torchtrack.pipeline.crowd import CrowdRun
from torchtrack.pipeline.methods import METHODS, make_steps
from torchtrack.pipeline.opening import Unit
from torchtrack.pipeline.plan import Plan
from torchtrack.pipeline.rigs import RigRun
from torchtrack.pipeline.settings import split_settings
from torchtrack.pipeline.streams import StreamRun
from torchtrack.trackers import CrowdTracker, RigTracker, Tracker
from torchtrack.trackers.movement import MovementTracker

Run = StreamRun | RigRun | CrowdRun


def make_runs(units: Sequence[Unit], plan: Plan) -> list[Run]:
    in_image, on_floor = METHODS[plan.method]
    # A method without a step on the floor tracks a calibrated camera in its image.
    on_floors = [unit for unit in units if isinstance(unit, Rig) and on_floor is not None]
    in_images = [unit for unit in units if not isinstance(unit, Rig) or on_floor is None]

    owners = [*([in_image, Tracker] if in_images else []), *([on_floor, RigTracker] if on_floors else [])]
    takers = [*owners, *([TargetRefiner] if in_image is MovementTracker else [])]
    settings = dict(zip(takers, split_settings("tracker_settings", plan.settings, *takers)))
    steps = make_steps({kind: settings[kind] for kind in owners[::2]}, plan.model)
    refiner = partial(_refiner, settings.get(TargetRefiner)) if plan.offline else None

    def in_the_image(batch: Sequence[Unit], step: Any) -> StreamRun:
        tracker = Tracker(step, device=plan.device, **{"compile": plan.compile} | settings[Tracker])
        return StreamRun(batch, tracker, plan.device, refiner, plan.detect_every)

    runs: list[Run] = []
    if in_image is CrowdTracker:
        for batch in [in_images] if plan.model else [[unit] for unit in in_images]:  # each scene needs its own model
            runs.append(CrowdRun(in_the_image(batch, deepcopy(steps[in_image])), plan.model, plan.given_starts))
    elif in_images:
        runs.append(in_the_image(in_images, steps[in_image]))
    if on_floors:
        cameras = [[one.camera for one in rig.cameras] for rig in on_floors]
        tracker = RigTracker(cameras, steps[on_floor], device=plan.device, **settings[RigTracker])
        runs.append(RigRun(on_floors, tracker, plan.offline, plan.detect_every))
    return runs


def _refiner(target_settings: Mapping[str, Any] | None, camera: Camera | None) -> BoxRefiner:
    return BoxRefiner() if target_settings is None else TargetRefiner(camera, **target_settings)

"""Make the trackers for a job's sources and rigs."""

import logging
from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import partial
from typing import Any

from torchtrack.geometry.camera import Camera
from torchtrack.io.rig import Rig
from torchtrack.offline import BoxRefiner
from torchtrack.offline.targets import TargetRefiner
from torchtrack.pipeline.batches import BatchRun, Progress
from torchtrack.pipeline.crowd import CrowdRun
from torchtrack.pipeline.methods import METHODS, make_steps
from torchtrack.pipeline.opening import Unit
from torchtrack.pipeline.plan import Plan
from torchtrack.pipeline.rigs import RigRun
from torchtrack.pipeline.settings import split_settings
from torchtrack.pipeline.streams import StreamRun
from torchtrack.trackers import CrowdTracker, RigTracker, Tracker
from torchtrack.trackers.movement import MovementTracker

logger = logging.getLogger(__name__)


def make_runs(batches: Sequence[Sequence[Unit]], plan: Plan, progress: Progress) -> list[BatchRun]:
    """Return a run for the streams of each batch, and one for its rigs."""
    if not batches:
        return []
    in_image, on_floor = METHODS[plan.method]
    # A method without a step on the floor tracks a calibrated camera in its image.
    on_floors = [rigs for batch in batches if on_floor and (rigs := [one for one in batch if isinstance(one, Rig)])]
    in_images = [own for batch in batches if (own := [one for one in batch if not (on_floor and isinstance(one, Rig))])]

    owners = [*([in_image, Tracker] if in_images else []), *([on_floor, RigTracker] if on_floors else [])]
    takers = [*owners, *([TargetRefiner] if in_image is MovementTracker else [])]
    settings = dict(zip(takers, split_settings("tracker_settings", plan.settings, *takers)))
    steps = make_steps({kind: settings[kind] for kind in owners[::2]}, plan.model)
    refiner = partial(_refiner, settings.get(TargetRefiner)) if plan.offline else None
    options: dict[str, Any] = {"device": plan.device, "compile": plan.compile} | settings.get(Tracker, {})
    if plan.compile and on_floors:
        logger.warning("a step on the floor runs uncompiled, as its build would take many minutes")

    runs: list[BatchRun] = []
    if in_image is CrowdTracker and plan.model is None:  # each scene needs its own
        in_images = [[unit] for batch in in_images for unit in batch]
    for batch in in_images:
        if in_image is CrowdTracker:
            runs.append(CrowdRun(batch, Tracker(deepcopy(steps[in_image]), **options), plan, progress, refiner))
        else:
            runs.append(StreamRun(batch, Tracker(steps[in_image], **options), plan, progress, refiner))
    for rigs in on_floors:
        cameras = [[one.camera for one in rig.cameras] for rig in rigs]
        runs.append(
            RigRun(
                rigs, RigTracker(cameras, steps[on_floor], device=plan.device, **settings[RigTracker]), plan, progress
            )
        )
    return runs


def _refiner(target_settings: Mapping[str, Any] | None, camera: Camera | None) -> BoxRefiner:
    return BoxRefiner() if target_settings is None else TargetRefiner(camera, **target_settings)

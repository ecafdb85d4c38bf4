"""The tracking methods by name, and their steps made from settings and fitted models."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torchtrack.errors import InputError
from torchtrack.io.checkpoints import load_checkpoint, restore
from torchtrack.trackers import (
    ChoiceTracker,
    CrowdTracker,
    FloorFusionTracker,
    FusionTracker,
    MovementTracker,
    OccupancyTracker,
)

# Each method's step in the image and on the floor, or None where it has none.
METHODS: dict[str, tuple[Any, Any]] = {
    "fusion": (FusionTracker, FloorFusionTracker),
    "occupancy": (None, OccupancyTracker),
    "choice": (None, ChoiceTracker),
    "crowd": (CrowdTracker, None),
    "movement": (MovementTracker, None),
}


def make_steps(settings: Mapping[Any, Mapping[str, Any]], model: Path | None) -> dict[Any, Any]:
    """Make a step of each class in `settings`. A `model` file holds one of those steps, or a part of one."""
    steps = {kind: kind(**own) for kind, own in settings.items()}
    if model is None:
        return steps
    checkpoint, used = load_checkpoint(model), False
    for kind, step in list(steps.items()):
        for name, part in list(step.named_modules()):
            if type(part).__name__ == checkpoint.kind:
                used = True
                if name:
                    step.set_submodule(name, restore(model, checkpoint, type(part)).eval())
                else:
                    steps[kind] = restore(model, checkpoint, kind, **settings[kind])
    if not used:
        needed = " or ".join(kind.__name__ for kind in steps)
        advice = "; give it as --detector" if checkpoint.kind.endswith("Detector") else ""
        raise InputError(f"{model}: holds a {checkpoint.kind}, which this run's {needed} cannot use{advice}")
    return steps

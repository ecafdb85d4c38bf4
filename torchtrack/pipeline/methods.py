"""The tracking methods by name, and their steps made from settings and fitted models."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torch import nn

from torchtrack.errors import InputError
from torchtrack.io.checkpoints import load_checkpoint, restore
from torchtrack.pipeline.plugins import PREFIX, is_plugin, load_plugin
from torchtrack.trackers import (
    BayesTracker,
    ChoiceTracker,
    CrowdTracker,
    FloorFusionTracker,
    FusionTracker,
    MovementTracker,
    OccupancyTracker,
)

# Each method's step in the image and on the floor, or None where it has none. A user's own joins on first use.
METHODS: dict[str, tuple[Any, Any]] = {
    "fusion": (FusionTracker, FloorFusionTracker),
    "occupancy": (None, OccupancyTracker),
    "choice": (None, ChoiceTracker),
    "crowd": (CrowdTracker, None),
    "movement": (MovementTracker, None),
    "bayes": (BayesTracker, None),
}


def known_method(method: str | type[nn.Module]) -> str:
    """Return the key in `METHODS` of one of ours, or of a user's own step: its class, or py:FILE.py:CLASS."""
    if isinstance(method, str) and not is_plugin(method):
        if method not in METHODS:
            ours = ", ".join(name for name in METHODS if not is_plugin(name))
            raise InputError(f"there is no method {method!r}; choose from {ours}, or {PREFIX}FILE.py:CLASS")
        return method
    step = load_plugin(method) if isinstance(method, str) else method
    if not (isinstance(step, type) and issubclass(step, nn.Module) and hasattr(step, "init_state")):
        given = method if isinstance(method, str) else type(method).__name__
        raise InputError(f"{given}: a method must be a class of torch.nn.Module that has init_state")
    name = method if isinstance(method, str) else f"{PREFIX}{step.__module__}:{step.__qualname__}"
    on_floor = issubclass(step, FloorFusionTracker) or not getattr(step, "uses_boxes", True)
    METHODS[name] = (None, step) if on_floor else (step, None)
    return name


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

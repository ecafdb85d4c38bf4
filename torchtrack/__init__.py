"""Find pedestrians in video and follow them, in one camera or many."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from torchtrack.errors import InputError, InputWarning

if TYPE_CHECKING:
    from torchtrack.io import read_camera
    from torchtrack.pipeline import TrackedFrame, track
    from torchtrack.pipeline.forecasting import forecast
    from torchtrack.trackers import FloorTracks, RigTracker, TrackBatch, Tracker, Tracks

__all__ = [
    "FloorTracks",
    "InputError",
    "InputWarning",
    "RigTracker",
    "TrackBatch",
    "TrackedFrame",
    "Tracker",
    "Tracks",
    "forecast",
    "read_camera",
    "track",
]

# These load on first use, so that `torchtrack --help` does not wait for torch.
_HOMES = {
    "FloorTracks": "trackers",
    "RigTracker": "trackers",
    "forecast": "pipeline.forecasting",
    "read_camera": "io",
    "TrackBatch": "trackers",
    "Tracker": "trackers",
    "Tracks": "trackers",
    "TrackedFrame": "pipeline",
    "track": "pipeline",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'torchtrack' has no attribute {name!r}")
    return getattr(import_module(f"torchtrack.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

"""`torchtrack.forecast`."""

import math
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchtrack.errors import InputError
from torchtrack.geometry.paths import interpolate
from torchtrack.io.checkpoints import load_checkpoint, restore
from torchtrack.models import Forecaster, WalkingModel
from torchtrack.models.forecasting import INTERVAL, SEEN

_LONGEST = 600.0  # seconds ahead


@torch.no_grad()
def forecast(
    history: Any,
    dt: float = 0.4,
    steps: int = 12,
    *,
    samples: int | None = None,
    seed: int = 0,
    model: str | PathLike[str] | Forecaster | None = None,
) -> Tensor:
    """Forecast where the people of one scene will walk. They heed each other, so give them all at once.

    Args:
        history: (N, T, 2) metres, a tensor or an array, oldest first. The last 2.8 s count. NaN marks where someone
            was not seen; for a person who never was, the forecast is NaN too.
        dt: The seconds between places, in the history and in the forecast.
        steps: How many places to forecast.
        samples: Draw this many futures, in place of the one likeliest.
        seed: Of the samples.
        model: A file from `torchtrack train choice`, or a `Forecaster`.

    Returns:
        (N, steps, 2), or with `samples` (samples, N, steps, 2); on the history's device.

    >>> forecast([[[0.0, 0], [0.5, 0], [1, 0]]], dt=0.4, steps=2).round(decimals=1).abs()
    tensor([[[1.5000, 0.0000],
             [2.0000, 0.0000]]])
    """
    history = _checked(history, dt, steps, samples)
    forecaster = _load(model).to(history.device)
    places, like = history.double().numpy(force=True), forecaster.ages
    seen = np.isfinite(places).all(2).any(1)
    future = history.new_full([samples or 1, len(history), steps, 2], math.nan)
    if seen.any():
        recent = torch.from_numpy(np.stack([_resampled(path, dt) for path in places[seen]])).to(like.device)
        origin = recent[:, -1].median(0).values  # float32 could not hold map coordinates to a centimetre
        recent = (recent - origin).to(like).expand(samples or 1, -1, -1, -1)
        step = forecaster.walking.step
        choices = max(1, math.ceil(steps * dt / step))
        chance = None
        if samples:
            chance = torch.rand(*recent.shape[:2], choices + 4, generator=torch.Generator().manual_seed(seed))
            chance = chance.clamp(1e-6, 1 - 1e-6).to(like)
        path = forecaster(recent, torch.ones_like(recent[..., 0, 0], dtype=torch.bool), choices, chance)
        times, wanted = step * torch.arange(choices + 1).to(like), dt * torch.arange(1, steps + 1).to(like)
        future[:, torch.from_numpy(seen)] = (interpolate(path, times, wanted) + origin).to(future)
    return future if samples else future[0]


def _checked(history: Any, dt: float, steps: int, samples: int | None) -> Tensor:
    try:
        history = torch.as_tensor(history.copy() if isinstance(history, np.ndarray) else history)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"history must be an array (N, T, 2), with NaN where someone was not seen: {error}") from error
    if history.shape == (0,):
        history = history.view(0, 1, 2)
    if history.dim() != 3 or history.size(1) < 1 or history.size(2) != 2:
        raise InputError(
            f"history must be (N, T, 2): people, one or more times, and x and y; not {tuple(history.shape)}"
        )
    if not isinstance(dt, Real) or not 0 < float(dt) < math.inf:
        raise InputError(f"dt must be a positive number of seconds, not {dt!r}")
    if not isinstance(steps, Integral) or not 0 <= int(steps) * dt <= _LONGEST:
        raise InputError(f"steps must be a whole number, 0 or more, that reaches {_LONGEST:g} s at most; not {steps!r}")
    if samples is not None and (not isinstance(samples, Integral) or samples < 1):
        raise InputError(f"samples must be a whole number, 1 or more, not {samples!r}")
    return history if history.is_floating_point() else history.float()


def _load(model: str | PathLike[str] | Forecaster | None) -> Forecaster:
    if model is None or isinstance(model, Forecaster):
        return model or Forecaster()
    checkpoint = load_checkpoint(Path(model))
    if checkpoint.kind != WalkingModel.__name__:
        raise InputError(f"{model}: holds a {checkpoint.kind}; a forecast needs a file from `torchtrack train choice`")
    return Forecaster(restore(Path(model), checkpoint, WalkingModel))


def _resampled(path: NDArray[np.float64], dt: float) -> NDArray[np.float64]:
    """Return the places (8, 2) that the forecaster takes. Beyond what was seen, the `path` (T, 2) goes straight on."""
    known = np.isfinite(path).all(1)
    times, path = dt * np.arange(1 - len(path), 1)[known], path[known]

    def at(moments: Any) -> NDArray[np.float64]:
        return np.stack([np.interp(moments, times, values) for values in path.T], -1)

    wanted, span = INTERVAL * np.arange(1 - SEEN, 1), min(INTERVAL, times[-1] - times[0]) or 1.0
    first, last = (at(times[0] + span) - path[0]) / span, (path[-1] - at(times[-1] - span)) / span
    return at(wanted) + np.outer((wanted - times[0]).clip(max=0), first) + np.outer((wanted - times[-1]).clip(0), last)

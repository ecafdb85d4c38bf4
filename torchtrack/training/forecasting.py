"""Fit a `Forecaster`'s scalars to the displacement error of its one guess."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from torchtrack.geometry.paths import interpolate, length
from torchtrack.io.walks import Walks
from torchtrack.models.forecasting import INTERVAL, SEEN, Forecaster
from torchtrack.training.trainer import make_trainer, quiet_lightning

AHEAD = 12
_PLACES = 320  # for people, from each scene in a batch


def cut_windows(walks: Walks) -> Tensor:
    """Return (M, N, 20, 2): 8 places seen and 12 to come, at each time at which someone has them all. NaN pads."""
    paths, _ = walks.around(np.unique(walks.times.round(6)), np.arange(1 - SEEN, AHEAD + 1, dtype=float) * INTERVAL)
    windows = torch.from_numpy(paths)
    return windows[windows.isfinite().flatten(2).all(2).any(1)].float()


def constant_velocity_errors(windows: Tensor) -> Tensor:
    """Return the mean displacement (W,) of the last step carried on, for everyone with a whole window."""
    whole = windows[windows.isfinite().flatten(2).all(2)]
    before, now = whole[:, SEEN - 2 : SEEN].split(1, 1)
    return length(now + (now - before) * torch.arange(1, AHEAD + 1).unsqueeze(1) - whole[:, SEEN:]).mean(1)


def forecast_errors(forecaster: Forecaster, windows: Tensor, weights: dict[str, Tensor] | None = None) -> Tensor:
    """Return the one guess's displacements (W, 12) for everyone with a whole window. `weights` replace its own."""
    known, step = windows[..., 0].isfinite(), forecaster.walking.step
    choices, windows = math.ceil(AHEAD * INTERVAL / step), windows.nan_to_num()
    arguments = (windows[:, :, :SEEN], known[..., :SEEN].all(2), choices)
    path = torch.func.functional_call(forecaster, weights or {}, arguments)
    future = interpolate(path, step * torch.arange(choices + 1), INTERVAL * torch.arange(1, AHEAD + 1))
    return length(future - windows[:, :, SEEN:])[known.all(2)]


def fit_forecaster(forecaster: Forecaster, scenes: Sequence[Tensor], steps: int = 60, seed: int = 0) -> None:
    """Fit all but the walking model, in place. Each of the `scenes`' windows counts relative to constant velocity."""
    task = _Displacement(forecaster, scenes, seed)
    with quiet_lightning():
        make_trainer({}, accelerator="cpu", max_steps=steps).fit(task, range(steps))
    for name, value in task.scalars().items():
        forecaster.get_parameter(name).data.copy_(value.detach())


class _Displacement(LightningModule):
    def __init__(self, forecaster: Forecaster, scenes: Sequence[Tensor], seed: int) -> None:
        super().__init__()
        self.forecaster, self.scenes = forecaster, scenes
        self.baselines = [constant_velocity_errors(windows).sum() / len(windows) for windows in scenes]
        self.generator = torch.Generator().manual_seed(seed)
        # As logarithms, which keeps them positive and puts them on one scale.
        own = forecaster.named_parameters(recurse=False)
        self.logs = nn.ParameterDict({name: nn.Parameter(value.detach().log()) for name, value in own})

    def scalars(self) -> dict[str, Tensor]:
        return {name: value.exp() for name, value in self.logs.items()}

    def configure_optimizers(self) -> Any:
        optimiser = torch.optim.Adam(self.logs.parameters(), min(6 / self.trainer.max_steps, 0.25))
        schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, self.trainer.max_steps)
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def training_step(self, _: int) -> Tensor:
        losses, weights = [], {name: one.detach() for name, one in self.forecaster.named_parameters()} | self.scalars()
        for windows, baseline in zip(self.scenes, self.baselines):
            rows = torch.randint(len(windows), [math.ceil(_PLACES / windows.size(1))], generator=self.generator)
            losses.append(forecast_errors(self.forecaster, windows[rows], weights).mean(1).sum() / len(rows) / baseline)
        return torch.stack(losses).mean()

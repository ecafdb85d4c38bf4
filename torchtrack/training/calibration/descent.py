"""Gradient descent on a calibration's loss, under Lightning."""

from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from torchtrack.training.bfgs import BoundedBFGS
from torchtrack.training.calibration.edges import edges_loss
from torchtrack.training.calibration.evidence import Evidence
from torchtrack.training.calibration.people import people_loss
from torchtrack.training.calibration.unknowns import camera_of, prior_loss, table
from torchtrack.training.trainer import make_trainer, quiet_lightning

_MOST_STEPS = 100
_SETTLED, _PATIENCE = 0.01, 4  # a gain of log-likelihood, and in how many steps
_PROBE = 1e-4  # in the priors' spreads


class Posterior(LightningModule):
    """The negative log-posterior, over the unknowns in units of their priors' spreads."""

    def __init__(self, evidence: Evidence, stature: float, start: Tensor) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.evidence, self.stature = evidence, stature
        _, self.units, lowest, highest = table(start)
        self.bounds = lowest / self.units, highest / self.units
        self.scaled = nn.Parameter(start.clamp(lowest, highest) / self.units)
        self._first_curvature, self._losses = self.curvature(), list[float]()

    @property
    def values(self) -> Tensor:
        return self.scaled.detach() * self.units

    def loss(self, values: Tensor) -> Tensor:
        camera, edges = camera_of(values, self.evidence.size), self.evidence.edges
        loss = prior_loss(values) + people_loss(values, camera, self.evidence, self.stature)
        return loss + edges_loss(values, camera, edges) if len(edges) else loss

    def descend(self) -> "Posterior":
        with quiet_lightning():  # a few thousand numbers in float64 gain nothing from a GPU
            make_trainer({}, accelerator="cpu", devices=1, max_epochs=1).fit(self)
        return self

    def train_dataloader(self) -> range:
        return range(_MOST_STEPS)  # every step takes all the evidence

    def configure_optimizers(self) -> BoundedBFGS:
        return BoundedBFGS(self.scaled, *self.bounds)

    def training_step(self, _: int) -> None:
        optimiser: Any = self.optimizers()
        self._losses.append(float(optimiser.step(closure=lambda: (*self._slope(self.scaled), self._first_curvature))))
        settled = len(self._losses) > _PATIENCE and self._losses[-1 - _PATIENCE] - self._losses[-1] < _SETTLED
        self.trainer.should_stop |= settled or optimiser.optimizer.finished

    def curvature(self) -> Tensor:
        """Return the Hessian, but nowhere flatter than a prior."""
        probes = _PROBE * torch.cat([torch.zeros(1, len(self.units)), torch.eye(len(self.units))]).to(self.units)
        gradients = self._slope(self.scaled + probes)[1]
        hessian = (gradients[1:] - gradients[0]) / _PROBE
        curvatures, axes = torch.linalg.eigh((hessian + hessian.T) / 2)
        return axes * curvatures.abs().clamp_min(0.5) @ axes.T

    @torch.enable_grad()
    def _slope(self, scaled: Tensor) -> tuple[Tensor, Tensor]:
        scaled = scaled.detach().requires_grad_()
        loss = self.loss(scaled * self.units)
        return loss.detach(), torch.autograd.grad(loss.sum(), scaled)[0]

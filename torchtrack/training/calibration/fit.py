"""Find the camera that best explains the people in its view, and how sure that is."""

from typing import Any, NamedTuple

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from torchtrack.errors import InputError
from torchtrack.geometry.camera import Camera
from torchtrack.training.bfgs import BoundedBFGS
from torchtrack.training.calibration.evidence import Evidence, Sightings, gather_evidence
from torchtrack.training.calibration.posterior import STATURE, UNKNOWNS, camera_of, people_losses, prior_loss, stand
from torchtrack.training.trainer import make_trainer, quiet_lightning


class CameraFit(NamedTuple):
    camera: Camera
    values: Tensor


def fit_camera(
    sightings: Sightings, size: tuple[int, int], *, moving: bool = False, stature: float = STATURE
) -> CameraFit:
    """Fit a camera for images of `size`. For a `moving` one that keeps its height, this is its mean pose."""
    evidence = gather_evidence(sightings, size, moving)
    if len(evidence.boxes) < 5:
        raise InputError("too few people are seen from head to foot to calibrate from")
    task = _Posterior(evidence, stature, _search(evidence, stature))
    with quiet_lightning():
        make_trainer({}, accelerator="cpu", devices=1, max_epochs=1).fit(task)
    values = task.values.detach()
    return CameraFit(camera_of(values, evidence.size), values)


def _search(evidence: Evidence, stature: float) -> Tensor:
    """Return the best of a grid of focal lengths and horizons, each at the height that suits the boxes."""
    horizons = torch.cat([torch.linspace(-0.3, 0.9, 13), torch.logspace(0.05, 1.2, 8)]).double()
    focal, horizon = torch.cartesian_prod(torch.tensor([-0.6, 0.0, 0.6, 1.2]).double(), horizons).T
    values = focal.new_tensor([one.usual for one in UNKNOWNS.values()]).repeat(len(focal), 1)
    values[:, 0], values[:, 1] = focal, (horizon * evidence.size[1] / evidence.size.max() / focal.exp()).atan()
    values[:, -2] = -2.5
    boxes = evidence.boxes[:: 1 + len(evidence.boxes) // 100]
    for _ in range(3):
        expected = stand(camera_of(values, evidence.size), boxes, stature)[1]
        ratios = (expected[..., 3] - expected[..., 1]).clamp_min(0.1) / (boxes[:, 3] - boxes[:, 1])
        values[:, 3] = (values[:, 3] + ratios.log().median(1).values).clamp(-0.6, 4.8)
    losses = torch.cat([people_losses(some, evidence, stature).sum(-1) for some in values.split(8)])
    return values[(losses + prior_loss(values)).argmin()]


class _Posterior(LightningModule):
    def __init__(self, evidence: Evidence, stature: float, start: Tensor) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.evidence, self.stature, self.values = evidence, stature, nn.Parameter(start.clone())

    def train_dataloader(self) -> range:
        return range(60)  # every step takes all the evidence

    def configure_optimizers(self) -> BoundedBFGS:
        _, _, lowest, highest = self.values.new_tensor(list(UNKNOWNS.values())).T
        return BoundedBFGS(self.values, lowest, highest)

    def training_step(self, _: int) -> None:
        optimiser: Any = self.optimizers()
        optimiser.step(closure=self.slopes)
        self.trainer.should_stop |= optimiser.optimizer.finished

    @torch.enable_grad()
    def slopes(self) -> tuple[Tensor, Tensor, Tensor]:
        values = self.values.detach().requires_grad_()
        loss = people_losses(values, self.evidence, self.stature).sum() + prior_loss(values)
        spread = values.new_tensor([one.spread for one in UNKNOWNS.values()])
        guess = torch.diag(len(self.evidence.boxes) / spread.square())
        return loss.detach(), torch.autograd.grad(loss, values)[0], guess

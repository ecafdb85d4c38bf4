"""Fit a `CrowdModel` on video of its scene: cluster, then EM, then on request gradient steps."""

import logging
import math
import tempfile
import time
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor
from torch.utils.data import DataLoader

from torchtrack.errors import InputError
from torchtrack.io.checkpoints import Checkpoint, save_checkpoint
from torchtrack.io.files import prepare_outputs, write_text
from torchtrack.io.heads import blur_all
from torchtrack.io.sources import Source, open_source
from torchtrack.models.clustering import OnlineClusters
from torchtrack.models.crowd import CrowdModel
from torchtrack.models.emissions import DivergenceEmission
from torchtrack.models.hmm import HiddenMarkovModel, Statistics, safe_log
from torchtrack.training.cuboids import Cuboids
from torchtrack.training.flow_picture import draw_flow
from torchtrack.training.trainer import make_trainer, parse_options, quiet_lightning

logger = logging.getLogger(__name__)

_LEAST_GAIN = 1e-3  # of the log-likelihood of a cuboid, at which EM has converged
_READING_SHARE = 0.7  # of a budget


class CrowdTask(LightningModule):
    """An epoch is an EM step until EM ends, and after that a pass of gradient steps, `refine` times."""

    def __init__(self, hmm: HiddenMarkovModel, shares: Tensor, iterations: int, refine: int, deadline: float) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.hmm, self.shares, self.iterations, self.refine, self.deadline = hmm, shares, iterations, refine, deadline
        self.history: list[tuple[str, float]] = []  # each epoch's kind, and the mean log-likelihood before it
        self._statistics: Statistics | None = None
        self._total, self._count = 0.0, 0

    @property
    def _in_em(self) -> bool:
        return self.current_epoch < self.iterations

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.hmm.parameters(), lr=0.005)

    def training_step(self, patterns: Tensor) -> None:
        patterns = patterns.to(self.hmm.start_logits.dtype).unsqueeze(0)
        with torch.autocast(self.device.type, enabled=False):  # divergences are differences of large numbers
            if self._in_em:
                new, old = self.hmm.expect(patterns), self._statistics
                self._statistics = new if old is None else Statistics(*map(torch.add, old, new))
                log_likelihood = new.log_likelihood.sum()
            else:
                optimizer: Any = self.optimizers()
                optimizer.zero_grad()
                log_likelihood = self.hmm.log_likelihood(patterns).sum()
                self.manual_backward(-log_likelihood)
                optimizer.step()
        self._total += log_likelihood.item()
        self._count += patterns.size(1) * patterns.size(2)

    def on_train_epoch_end(self) -> None:
        self.history.append(("EM" if self._in_em else "gradient", self._total / self._count))
        self.log("train/log_likelihood", self.history[-1][1])
        late, epochs = time.monotonic() > self.deadline, len(self.history)
        if self._statistics is not None:
            self.hmm.maximise(self._statistics)
            if epochs > 1 and self.history[-1][1] - self.history[-2][1] < _LEAST_GAIN:
                self.iterations = epochs
            self._visits = self._statistics.transitions.sum(2, keepdim=True).cpu()
        self._statistics, self._total, self._count = None, 0.0, 0
        self.trainer.should_stop |= late or epochs >= self.iterations + self.refine

    @torch.no_grad()
    def smooth(self) -> None:
        """Give each state one made-up transition, as a short video shows few of those that happen.

        Tracking starts at any moment, so the first state is as likely as it is common.
        """
        visits = getattr(self, "_visits", torch.ones(()))
        counts = self.hmm.transitions() * visits + self.shares.unsqueeze(1)
        self.hmm.transition_logits.copy_(safe_log(counts))
        self.hmm.start_logits.copy_(safe_log(self.shares))


def fit_crowd(
    cuboids: Cuboids,
    threshold: float = 0.3,
    iterations: int = 10,
    refine: int = 0,
    deadline: float = math.inf,
    options: Mapping[str, Any] | None = None,
) -> list[tuple[str, float]]:
    """Fit the model that read the `cuboids`. Return each epoch's kind, and a cuboid's log-likelihood before it."""
    model = cuboids.model
    tubes, states = model.hmm.start_logits.shape
    clusters = OnlineClusters(tubes, states, threshold, model.hmm.start_logits.detach())
    for index in range(len(cuboids)):
        clusters.add(cuboids[index].to(clusters.sizes))
    shares = (clusters.sizes / clusters.sizes.sum(1, keepdim=True)).cpu()
    transitions = clusters.successions.cpu() + shares.unsqueeze(1)
    hmm = HiddenMarkovModel(DivergenceEmission(clusters.patterns.cpu()), shares, transitions)
    task = CrowdTask(hmm, shares, iterations, refine, deadline)
    with quiet_lightning():
        trainer = make_trainer(options or {}, max_epochs=iterations + refine, devices=1)
        if trainer.world_size > 1:
            raise InputError("trainer: a crowd model is fitted on one device")
        trainer.fit(task, DataLoader(cuboids, batch_size=None))
    task.cpu().float().smooth()
    model.hmm = hmm.to(clusters.sizes.device)
    return task.history


def fit_on_source(source: Source, device: torch.device) -> CrowdModel:
    """Fit a model with the default settings, and keep nothing else."""
    assert source.size is not None
    model = CrowdModel(*source.size, source.fps).to(device)
    with tempfile.TemporaryDirectory() as scratch:
        cuboids = Cuboids(model, Path(scratch))
        cuboids.read(source)
        devices = [device.index] if device.type == "cuda" and device.index is not None else 1
        fit_crowd(cuboids, options={"accelerator": device.type, "devices": devices})
    return model.eval()


def train_crowd(
    *data: str | PathLike[str],
    out: str | PathLike[str],
    minutes: float | None = None,
    side: int = 10,
    frames: int = 10,
    states: int = 8,
    threshold: float = 0.3,
    iterations: int = 10,
    refine: int = 0,
    fps: float | None = None,
    blur: bool = False,
    trainer: Mapping[str, Any] | None = None,
) -> dict[str, float]:
    """Fit a crowd model on videos of one fixed camera. `torchtrack train crowd --help` explains the arguments.

    Returns:
        The number of cuboids in a tube, the mean number of its states, and a cuboid's mean log-likelihood.
    """
    began, options = time.monotonic(), parse_options(trainer)
    if minutes is not None and not 0 < minutes < math.inf:
        raise InputError(f"minutes must be a positive number, not {minutes}")
    if iterations < 1 or refine < 0 or not 0 < threshold < math.inf or states > 64:
        raise InputError("iterations and threshold must be positive, refine 0 or more, and states 64 at most")
    sources, out = _open(data, fps), Path(out)
    log, picture = (out.with_name(f"{out.stem}-run") / name for name in ("metrics.csv", "summary.png"))
    assert sources[0].size is not None
    model = CrowdModel(*sources[0].size, sources[0].fps, side, frames, states)
    prepare_outputs([out, log, picture], [file for source in sources for file in source.files])
    if torch.cuda.is_available() and options.get("accelerator") != "cpu":
        model.cuda()

    budget = math.inf if minutes is None else 60 * minutes
    with tempfile.TemporaryDirectory(dir=log.parent) as scratch:  # the system's own may be in memory
        cuboids = Cuboids(model, Path(scratch))
        for number, source in enumerate(sources, 1):
            cuboids.read(source, began + budget * _READING_SHARE * number / len(sources))
        history = fit_crowd(cuboids, threshold, iterations, refine, began + 0.9 * budget, options)
        save_checkpoint(out, Checkpoint.of(model, **model.settings()))
        rows = "".join(f"{epoch},{kind},{value:.7g}\n" for epoch, (kind, value) in enumerate(history, 1))
        write_text(log, f"epoch,kind,log_likelihood\n{rows}")
        if blur:
            cuboids.stills = [blur_all(still) for still in cuboids.stills]
        draw_flow(picture, cuboids)
    used = (model.hmm.start() > 0).sum(1).float().mean().item()
    return {"cuboids": cuboids.count, "states": used, "log-likelihood": history[-1][1] if history else math.nan}


def _open(data: Sequence[str | PathLike[str]], fps: float | None) -> list[Source]:
    if not data:
        raise InputError("no video was given")
    sources = [open_source(Path(path), fps=fps) for path in data]
    for source in sources:
        if source.read_images is None or source.size is None:
            raise InputError(f"{source.path}: has no images, and a crowd model is fitted on the images themselves")
        if source.size != sources[0].size:
            raise InputError(f"{source.path}: differs in size from {sources[0].path}; a crowd model is of one camera")
    return sources

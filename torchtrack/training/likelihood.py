"""Fit a discrete choice model by maximum likelihood."""

import copy
import math
import warnings
from collections.abc import Collection, Iterator, Mapping
from datetime import timedelta
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from torchtrack.errors import InputError, InputWarning
from torchtrack.models.logit import MultinomialLogit
from torchtrack.training.bfgs import BoundedBFGS, held_by_bounds
from torchtrack.training.estimates import Estimate, Estimates
from torchtrack.training.trainer import make_trainer, parse_options, quiet_lightning

_CHUNK = 40_000  # alternatives at a time on the CPU, which then stay in its cache
_FLAT = 1e-8  # a curvature, as a share of that of the null model
_CLOSE_ENOUGH = 1e-4  # log-likelihood that Newton's method could still gain


def estimate(
    model: MultinomialLogit,
    attributes: Any,
    chosen: Any,
    available: Any = None,
    *,
    fixed: Collection[str] = (),
    minutes: float | None = None,
    trainer: Mapping[str, Any] | None = None,
) -> Estimates:
    """Fit `model` in place, from its present values and within their bounds, in float64.

    A fit that ends anywhere but at a proper maximum warns, and its result says why.

    Args:
        model: A multinomial, nested or cross-nested logit.
        attributes: (N, J, A) for N observations of J alternatives, as a tensor or an array.
        chosen: (N,) indices of alternatives.
        available: (N, J); all unless given. An observation without any is left out.
        fixed: The names of parameters to leave as they are.
        minutes: Stop the search after this long.
        trainer: Options of Lightning's Trainer, such as `max_steps` or `accelerator`.
    """
    if minutes is not None and not 0 < minutes < math.inf:
        raise InputError(f"minutes must be a positive number, not {minutes}")
    names = list(model.named_values())
    if unknown := [name for name in fixed if name not in names]:
        raise InputError(f"the model has no parameter {unknown[0]!r} to fix; it has {', '.join(names)}")
    task = _Likelihood(model, *_checked(model, attributes, chosen, available), fixed)
    initial = -float(task.slopes()[0])
    with quiet_lightning():
        loop = make_trainer(
            parse_options(trainer),
            accelerator="cuda" if torch.cuda.is_available() else "cpu",  # not every other one has float64
            devices=1,
            max_epochs=-1,
            max_steps=500,
            max_time=None if minutes is None else timedelta(minutes=minutes),
        )
        loop.fit(task)
    result = task.to(loop.strategy.root_device).conclude(initial, loop.global_step)
    model.assign({name: one.value for name, one in result.parameters.items()})
    if result.problem:
        warnings.warn(f"the fit did not converge: {result.problem}", InputWarning, stacklevel=2)
    return result


class _Likelihood(LightningModule):
    """The negative log-likelihood, over values in units that make it about equally curved along each."""

    attributes: Tensor
    chosen: Tensor
    available: Tensor
    units: Tensor
    lowest: Tensor
    highest: Tensor

    def __init__(
        self, model: MultinomialLogit, attributes: Tensor, chosen: Tensor, available: Tensor, fixed: Collection[str]
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.model, self.unknowns = copy.deepcopy(model).cpu().double().requires_grad_(False), model.unknowns()
        start = nn.utils.parameters_to_vector(self.model.parameters())
        shares = (available / available.sum(1, True)).unsqueeze(2)
        spread = (shares * (attributes - (shares * attributes).sum(1, True)).square()).sum([0, 1]).sqrt()
        units = torch.full_like(start, len(chosen) ** -0.5)
        units[: len(spread)] = torch.where(spread > 1e-6 * attributes.abs().amax([0, 1]), 1 / spread, 1e-3)
        units = units.log2().round().exp2()  # so that scaling is exact, and a value on a bound stays there
        lowest, highest = start.new_tensor([(one.lowest, one.highest) for one in self.unknowns]).T
        held = torch.tensor([one.name in fixed for one in self.unknowns])
        start = start.clamp(lowest, highest)
        self.values = nn.Parameter(start / units)
        bounds = {"lowest": start.where(held, lowest) / units, "highest": start.where(held, highest) / units}
        data = {"attributes": attributes, "chosen": chosen, "available": available, "units": units}
        for name, tensor in (data | bounds).items():
            self.register_buffer(name, tensor, persistent=False)

    def train_dataloader(self) -> range:
        return range(1000)  # every step takes all observations

    def configure_optimizers(self) -> BoundedBFGS:
        return BoundedBFGS(self.values, self.lowest, self.highest)

    def training_step(self, _: int) -> None:
        optimiser: Any = self.optimizers()
        self.log("train/log_likelihood", -optimiser.step(closure=self.slopes), batch_size=1)
        self.trainer.should_stop |= optimiser.optimizer.finished

    def _losses(self, values: Tensor, rows: slice) -> Tensor:
        """Return each observation's loss, for `values` (P,) or for each one's own (N, P)."""
        shapes = {name: parameter.numel() for name, parameter in self.model.named_parameters()}
        parameters = dict(zip(shapes, (values * self.units).split(list(shapes.values()), -1)))
        logs = torch.func.functional_call(self.model, parameters, (self.attributes[rows], self.available[rows]))
        return -logs.gather(1, self.chosen[rows, None])

    def _chunks(self) -> Iterator[slice]:
        size = max(1, _CHUNK * (1 if self.chosen.is_cpu else 100) // self.available.size(1))
        return (slice(start, start + size) for start in range(0, len(self.chosen), size))

    @torch.enable_grad()
    def slopes(self) -> tuple[Tensor, Tensor, Tensor]:
        """Return the loss, its gradient, and the sum of the observations' gradients' outer products."""
        losses: list[Tensor] = []
        gradients: list[Tensor] = []
        for rows in self._chunks():
            own = self.values.detach().expand(len(self.chosen[rows]), -1).requires_grad_()
            loss = self._losses(own, rows).sum()
            gradients += torch.autograd.grad(loss, own)
            losses.append(loss.detach())
        scores = torch.cat(gradients)
        return torch.stack(losses).sum(), scores.sum(0), scores.T @ scores

    @torch.enable_grad()
    def _hessian(self, free: Tensor) -> Tensor:
        hessian = self.units.new_zeros(len(free), len(free))
        for rows in self._chunks():
            values = self.values.detach().requires_grad_()
            (gradient,) = torch.autograd.grad(self._losses(values, rows).sum(), values, create_graph=True)
            for index in free.nonzero().flatten():
                hessian[index] += torch.autograd.grad(gradient[index], values, retain_graph=True)[0]
        return hessian * free

    def conclude(self, initial: float, iterations: int) -> Estimates:
        values, (loss, gradient, outer) = self.values.detach(), self.slopes()
        free = ~held_by_bounds(values, gradient, self.lowest, self.highest)
        curvatures, axes = torch.linalg.eigh(self._hessian(free) + torch.diag(~free))
        flat = curvatures < _FLAT
        vague = axes[:, flat].square().sum(1) > 1e-4
        cov = (axes[:, ~flat] / curvatures[~flat]) @ axes[:, ~flat].T * free * free.unsqueeze(1)
        errors, robust_errors = (one.diag().relu().sqrt() * self.units for one in (cov, cov @ outer @ cov))

        parameters = {}
        for index, unknown in enumerate(self.unknowns):
            held = "fixed" if self.lowest[index] == self.highest[index] else "at its bound"
            remark = held if not free[index] else "not identified" if vague[index] else ""
            error, robust = (None if remark else float(one[index]) for one in (errors, robust_errors))
            value = float(values[index] * self.units[index])
            parameters[unknown.name] = Estimate(value, error, robust, unknown.neutral, remark)
        problem = None
        if gradient @ cov @ gradient > _CLOSE_ENOUGH:
            problem = f"the likelihood was still rising after {iterations} iterations"
        elif vague.any():
            names = ", ".join(name for name, one in parameters.items() if one.remark == "not identified")
            problem = f"the data do not determine {names}: look for attributes that are constant, collinear or decisive"
        null = -float(self.available.sum(1).double().log().sum())
        return Estimates(parameters, len(self.chosen), null, initial, -float(loss), iterations, problem)


def _checked(model: MultinomialLogit, attributes: Any, chosen: Any, available: Any) -> tuple[Tensor, Tensor, Tensor]:
    try:
        attributes, chosen = (torch.as_tensor(one, dtype=torch.float64).detach().cpu() for one in (attributes, chosen))
        available = torch.ones(attributes.shape[:2]) if available is None else torch.as_tensor(available).cpu()
    except (TypeError, ValueError) as error:
        raise InputError(f"attributes, chosen and available must be arrays of numbers: {error}") from error
    alternatives = getattr(model, "members", available).shape[-1:]
    shape = (*chosen.shape, *alternatives, len(model.attribute_names))
    if chosen.dim() != 1 or attributes.shape != shape or available.shape != shape[:2]:
        found = ", ".join(str(tuple(one.shape)) for one in (attributes, chosen, available))
        expected = f"(N, J, {shape[-1]}), (N,) and (N, J) for the model's J alternatives"
        raise InputError(f"attributes, chosen and available must be {expected}, not {found}")
    available = available != 0
    kept, taken = available.any(1), chosen.unsqueeze(1) == torch.arange(shape[1])
    attributes = attributes.where(available.unsqueeze(2), 0.0)
    faults = {
        f"chosen is not an index from 0 to {shape[1] - 1}": ~taken.any(1),
        "the chosen alternative is not available": ~(taken & available).any(1),
        "an attribute is not a finite number": ~attributes.isfinite().flatten(1).all(1),
    }
    for cause, wrong in faults.items():
        if (wrong & kept).any():
            raise InputError(f"observation {int((wrong & kept).nonzero()[0])}: {cause}")
    if not (available.sum(1) > 1).any():
        raise InputError("no observation has two or more alternatives to choose from")
    if not kept.all():
        warnings.warn(f"left out {int((~kept).sum())} observations with no alternative", InputWarning, stacklevel=3)
    return attributes[kept], chosen[kept].long(), available[kept]

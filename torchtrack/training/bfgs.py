"""A quasi-Newton optimiser for a few parameters with bounds."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

_TOLERANCE = 1e-9  # of the loss that a full step is expected to gain
_RIDGE = 1e-3
_HALVINGS = 40

Closure = Callable[[], tuple[Tensor, Tensor, Tensor]]


class BoundedBFGS(torch.optim.Optimizer):
    """Minimise over one vector by BFGS, projected onto its bounds (Bertsekas 1982). torch's LBFGS knows no bounds.

    The closure returns the loss, its gradient, and a guess at its Hessian, from which the curvature starts. The
    `values` should be scaled so that its diagonal is about 1.
    """

    def __init__(self, values: Tensor, lowest: Tensor, highest: Tensor) -> None:
        super().__init__([values], {})
        self.values, self.lowest, self.highest = values, lowest, highest
        self.finished = False

    @torch.no_grad()
    def step(self, closure: Closure) -> Any:  # type: ignore[override]
        values, state = self.values, self.state[self.values]
        if not state:
            self._restart(*closure())
        loss, gradient, curvature, start = state["loss"], state["gradient"], state["curvature"], values.clone()
        free = ~held_by_bounds(start, gradient, self.lowest.to(start), self.highest.to(start))
        direction = torch.zeros_like(start)
        direction[free] = -torch.linalg.pinv(curvature[free][:, free], hermitian=True) @ gradient[free]
        if -gradient @ direction < _TOLERANCE:
            self.finished = True
            return loss
        # A leap to a bound, on the strength of a poor curvature, may end where the gradient vanishes.
        direction /= (4 * direction.abs() / (self.highest - self.lowest).to(start))[free].max().clamp_min(1.0)
        for _ in range(_HALVINGS):
            values.copy_((start + direction).clamp(self.lowest.to(start), self.highest.to(start)))
            moved, (new_loss, new_gradient, _) = values - start, closure()
            if new_loss < loss + 1e-4 * (gradient @ moved).clamp_max(0):
                curvature = _updated(curvature, moved, new_gradient - gradient)
                state.update(loss=new_loss, gradient=new_gradient, curvature=curvature, fresh=False)
                return new_loss
            direction /= 2
        values.copy_(start)
        self.finished = state["fresh"]
        self._restart(*closure())
        return loss

    def _restart(self, loss: Tensor, gradient: Tensor, curvature: Tensor) -> None:
        curvature = curvature + torch.diag(torch.full_like(gradient, _RIDGE))
        self.state[self.values].update(loss=loss, gradient=gradient, curvature=curvature, fresh=True)


def held_by_bounds(values: Tensor, gradient: Tensor, lowest: Tensor, highest: Tensor) -> Tensor:
    """Tell which `values` lie on a bound that the loss would have them cross."""
    return ((values <= lowest) & (gradient >= 0)) | ((values >= highest) & (gradient <= 0))


def _updated(curvature: Tensor, moved: Tensor, change: Tensor) -> Tensor:
    """The BFGS update, damped so that the curvature stays positive (Powell 1978)."""
    expected = curvature @ moved
    believed, found = moved @ expected, moved @ change
    if found < 0.2 * believed:
        change = expected.lerp(change, 0.8 * believed / (believed - found))
    return curvature + change.outer(change) / (moved @ change) - expected.outer(expected) / believed

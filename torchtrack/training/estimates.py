"""What a maximum likelihood fit reports."""

from dataclasses import dataclass
from typing import NamedTuple

_FORMATS = ("#.5g", "#.4g", ".2f", "#.4g", ".2f")


class Estimate(NamedTuple):
    """One parameter. It has no standard errors where the `remark` says that it is fixed, bound or not identified."""

    value: float
    error: float | None  # from the Hessian
    robust_error: float | None  # the sandwich estimate, which holds for a wrong model too
    neutral: float  # what t is measured from: 1 for a nest's scale, else 0
    remark: str

    @property
    def t(self) -> float | None:
        return (self.value - self.neutral) / self.error if self.error else None

    @property
    def robust_t(self) -> float | None:
        return (self.value - self.neutral) / self.robust_error if self.robust_error else None


@dataclass(frozen=True)
class Estimates:
    """The result of `estimate`. Printing it gives the table."""

    parameters: dict[str, Estimate]
    observations: int
    null_log_likelihood: float  # with all available alternatives equally likely
    initial_log_likelihood: float
    log_likelihood: float
    iterations: int
    problem: str | None  # why this is no proper maximum

    @property
    def converged(self) -> bool:
        return self.problem is None

    @property
    def rho_squared(self) -> float:
        return 1 - self.log_likelihood / self.null_log_likelihood

    @property
    def adjusted_rho_squared(self) -> float:
        estimated = sum(one.remark != "fixed" for one in self.parameters.values())
        return 1 - (self.log_likelihood - estimated) / self.null_log_likelihood

    def __str__(self) -> str:
        width = max(20, *map(len, self.parameters))

        def line(name: str, *cells: str) -> str:
            return name.ljust(width) + "".join(cell.rjust(13) for cell in cells)

        lines = [line("Parameter", "Estimate", "Std. error", "t", "Robust s.e.", "Robust t")]
        for name, one in self.parameters.items():
            figures = (one.value, one.error, one.t, one.robust_error, one.robust_t)
            cells = ["-" if figure is None else format(figure, form) for figure, form in zip(figures, _FORMATS)]
            remark = one.remark or (f"t against {one.neutral:g}" if one.neutral else "")
            lines.append(f"{line(name, *cells)}  {remark}".rstrip())
        summary = {
            "Observations": str(self.observations),
            "Null log-likelihood": f"{self.null_log_likelihood:.3f}",
            "Init log-likelihood": f"{self.initial_log_likelihood:.3f}",
            "Final log-likelihood": f"{self.log_likelihood:.3f}",
            "Rho squared": f"{self.rho_squared:.4f}",
            "Adjusted rho squared": f"{self.adjusted_rho_squared:.4f}",
            "Iterations": str(self.iterations),
        }
        verdict = "Converged" if self.converged else f"Not converged: {self.problem}"
        return "\n".join([*lines, "", *(line(*row) for row in summary.items()), verdict])

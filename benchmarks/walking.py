"""The walking model and the forecast, each scene left out in turn: python -m benchmarks.walking"""

import numpy as np
import torch
from torch import Tensor

import torchtrack
from benchmarks.common import print_table
from torchtrack.models import Forecaster, WalkingModel
from torchtrack.models.forecasting import SEEN
from torchtrack.training.forecasting import constant_velocity_errors, cut_windows
from torchtrack.training.walking import observe_steps, rho_squared
from train.forecast import fit, fit_walking, read_scenes

SAMPLED_EVERY = 10  # of the windows


def displacements(forecaster: Forecaster, windows: Tensor, samples: int | None = None) -> Tensor:
    """Return the errors (W, 12) of everyone with a whole window; with `samples`, those of each person's best."""
    errors = []
    for seed, paths in enumerate(windows):
        future = torchtrack.forecast(paths[:, :SEEN], samples=samples, seed=seed, model=forecaster)
        whole = paths.isfinite().flatten(1).all(1)
        error = (future - paths[:, SEEN:]).norm(dim=-1).view(samples or 1, len(paths), -1)[:, whole]
        errors.append(error.take_along_dim(error.mean(2, True).argmin(0, True), 0)[0])
    return torch.cat(errors)


def main() -> None:
    torch.set_num_threads(1)
    scenes, fits, forecasts = read_scenes(), [], {}
    for name, walks in scenes.items():
        others = [other for other in scenes.values() if other is not walks]
        plain, forecaster, windows = fit_walking(others, attributes=3), fit(others), cut_windows(walks)
        models = (WalkingModel(), plain, forecaster.walking)
        scores = [f"{rho_squared(model, observe_steps(model, walks)):.3f}" for model in models]
        fits.append([name, *(f"{value:.3g}" for value in plain.logit.coefficients.tolist()), *scores])
        errors, baseline = displacements(forecaster, windows), constant_velocity_errors(windows).mean()
        best = displacements(forecaster, windows[::SAMPLED_EVERY], samples=20).mean()
        forecasts[name] = [baseline, errors.mean(), errors.mean() / baseline, errors[:, -1].mean(), best]
    header = ["Left out", "destination", "direction", "speed", "The paper's", "Fitted", "With interactions"]
    print_table("Coefficients, and rho squared on the scene left out", header, fits)
    forecasts["mean"] = np.mean(list(forecasts.values()), 0)
    header = ["Left out", "Constant velocity", "One guess", "Ratio", "One guess, at 4.8 s", "Best of 20"]
    rows = [[name, *(f"{value:.3f}" for value in row)] for name, row in forecasts.items()]
    print_table("Mean displacement in metres", header, rows)


if __name__ == "__main__":
    main()

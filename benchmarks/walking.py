"""The walking model and the forecast, each scene left out in turn: python -m benchmarks.walking"""

import numpy as np
import torch
from torch import Tensor

import torchtrack
from benchmarks.common import print_table
from torchtrack.models import Forecaster, WalkingModel
from torchtrack.models.forecasting import SEEN
from torchtrack.training.forecasting import constant_velocity_errors, cut_windows, forecast_errors
from torchtrack.training.walking import observe_steps, rho_squared
from train.forecast import fit, fit_walking, read_scenes

SAMPLED_EVERY = 15  # of the windows
FITTED_EVERY = 4  # of the steps


def best_of_20(forecaster: Forecaster, windows: Tensor) -> Tensor:
    """Return the mean displacement of each person's best sample."""
    errors = []
    for seed, paths in enumerate(windows):
        futures = torchtrack.forecast(paths[:, :SEEN], samples=20, seed=seed, model=forecaster)
        errors.append((futures - paths[:, SEEN:]).norm(dim=3).mean(2).amin(0)[paths.isfinite().flatten(1).all(1)])
    return torch.cat(errors).mean()


def main() -> None:
    torch.set_num_threads(1)
    scenes, fits, forecasts = read_scenes(), [], {}
    for name, walks in scenes.items():
        others = [other for other in scenes.values() if other is not walks]
        plain, forecaster = fit_walking(others, 3, FITTED_EVERY), fit(others, FITTED_EVERY, steps=24)
        windows = cut_windows(walks)
        models = (WalkingModel(), plain, forecaster.walking)
        scores = [f"{rho_squared(model, observe_steps(model, walks)):.3f}" for model in models]
        fits.append([name, *(f"{value:.3g}" for value in plain.logit.coefficients.tolist()), *scores])
        with torch.no_grad():
            errors = torch.cat([forecast_errors(forecaster, some) for some in windows.split(32)])
        baseline, best = constant_velocity_errors(windows).mean(), best_of_20(forecaster, windows[::SAMPLED_EVERY])
        forecasts[name] = [baseline, errors.mean(), errors.mean() / baseline, errors[:, -1].mean(), best]
        print(*fits[-1], *(f"{value:.3f}" for value in forecasts[name]), flush=True)
    header = ["Left out", "destination", "direction", "speed", "The paper's", "Fitted", "With interactions"]
    print_table("Coefficients, and rho squared on the scene left out", header, fits)
    forecasts["mean"] = np.mean(list(forecasts.values()), 0)
    header = ["Left out", "Constant velocity", "One guess", "Ratio", "One guess, at 4.8 s", "Best of 20"]
    rows = [[name, *(f"{value:.3f}" for value in row)] for name, row in forecasts.items()]
    print_table("Mean displacement in metres", header, rows)


if __name__ == "__main__":
    main()

"""Fit the defaults of `torchtrack.forecast` to the ETH and UCY scenes, and print them: python -m train.forecast"""

from collections.abc import Sequence

from benchmarks.common import DATA
from torchtrack.io.walks import Walks, find_walks, read_walks
from torchtrack.models import Forecaster, WalkingModel
from torchtrack.training.forecasting import cut_windows, fit_forecaster
from torchtrack.training.likelihood import estimate
from torchtrack.training.walking import Steps, observe_steps

# Round guesses. The defaults have seen every scene, so a fit that leaves one out must not start from them.
START = {
    "velocity_memory": 0.1,
    "course_memory": 0.2,
    "jitter_memory": 2.0,
    "standing_speed": 0.15,
    "standing_jitter": 0.3,
    "company_distance": 3.0,
    "company_velocity": 0.2,
    "independence": 0.5,
    "velocity_pull": 0.5,
    "course_pull": 0.6,
    "cohesion": 0.02,
    "sharpness": 1.5,
}


def read_scenes() -> dict[str, Walks]:
    return {file.stem: read_walks(file) for file in find_walks([DATA / "walks"])}


def fit_walking(scenes: Sequence[Walks], attributes: int, every: int = 1) -> WalkingModel:
    model = WalkingModel([0.0] * attributes, [1.0] * 4)
    steps = Steps.joined([observe_steps(model, walks) for walks in scenes])
    estimate(model.logit, steps.attributes[::every], steps.chosen[::every])
    return model


def fit(scenes: Sequence[Walks], every: int = 1, steps: int = 60) -> Forecaster:
    """Fit the walking model to `every` n-th step, and then the scalars in so many `steps` of Adam."""
    forecaster = Forecaster(fit_walking(scenes, attributes=5, every=every))
    for name, parameter in forecaster.named_parameters(recurse=False):
        parameter.data.fill_(START[name])
    fit_forecaster(forecaster, [cut_windows(walks) for walks in scenes], steps)
    return forecaster


if __name__ == "__main__":
    fitted = fit(list(read_scenes().values()))
    scalars = {name: value.item() for name, value in fitted.named_parameters(recurse=False)}
    for name, value in (fitted.walking.logit.named_values() | scalars).items():
        print(f"{name}: {value:.3g}")

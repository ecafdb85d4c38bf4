"""`torchtrack train choice`."""

import sys
from pathlib import Path
from typing import Any

from torchtrack.cli.console import say
from torchtrack.cli.train.budget import Budget
from torchtrack.errors import InputError


def train_choice(
    data: list[str],
    *,
    out: str,
    minutes: float | None = None,
    val: list[str] | None = None,
    interactions: bool = False,
    step: float = 0.9,
    widths: list[float] | None = None,
    fps: float | None = None,
    calibration: str | None = None,
    units: str | None = None,
    size: tuple[int, int] | None = None,
    trainer: dict[str, Any] | None = None,
) -> None:
    """Fit the walking model to people's paths, for --method choice and for forecasts.

    Args:
        data: ETH/UCY files, ground.csv files, MOTChallenge tracks with --calibration, or folders of them. Each file
            is a scene.
        out: The file for the model.
        minutes: Stop the search after this long. It takes seconds, and ends when it has converged.
        val: Scenes to give rho squared on, without fitting to them.
        interactions: Add the attributes for avoiding others and for following a leader.
        step: The seconds from one choice to the next.
        widths: The degrees of each sector of the choice set, from the left, as '[25, 20, ...]'.
        fps: The frame rate of files that carry no times. Without it, ETH/UCY's 0.4 s between samples, or else 25.
        calibration: The camera's, for tracks that are boxes.
        units: Of the calibration's world coordinates: m, cm or mm.
        size: Of the images that the boxes are in, as '[width, height]', unless the calibration states the same.
        trainer: Any option of Lightning's Trainer, as --trainer.max_steps 50.
    """
    budget = Budget(minutes)
    from torchtrack.io import read_camera
    from torchtrack.io.checkpoints import Checkpoint, save_checkpoint
    from torchtrack.io.files import prepare_outputs
    from torchtrack.io.walks import find_walks, read_walks
    from torchtrack.models.walking import ASSUMED_WIDTHS, WalkingModel
    from torchtrack.training.likelihood import estimate
    from torchtrack.training.walking import Steps, observe_steps, rho_squared

    model = WalkingModel([0.0] * (5 if interactions else 3), [1.0] * 4, widths or ASSUMED_WIDTHS, step)
    files, held_out = (find_walks(map(Path, paths)) for paths in (data, val or []))
    prepare_outputs([Path(out)], [*files, *held_out, *([Path(calibration)] if calibration else [])])
    camera = read_camera(calibration, units=units, size=size) if calibration else None
    scenes = {file: observe_steps(model, read_walks(file, fps, camera)) for file in (*files, *held_out)}
    # A scene to validate on may lie in the folder that is fitted.
    fitted = [file for file in dict.fromkeys(files) if not any(map(file.samefile, held_out))]
    if not fitted:
        raise InputError(f"{files[0]}: is given as --val too, which leaves nothing to fit")
    for group in (fitted, *([file] for file in held_out)):
        if not any(len(scenes[file].chosen) for file in group):
            raise InputError(f"{group[0]}: holds no step to use; someone must walk for {2 * step:g} s or more")
    steps = Steps.joined([scenes[file] for file in fitted])
    estimates = estimate(model.logit, steps.attributes, steps.chosen, minutes=budget.left, trainer=trainer)
    save_checkpoint(Path(out), Checkpoint.of(model, **model.settings()))
    scores = [f"Rho squared on {file}, left out: {rho_squared(model, scenes[file]):.4f}" for file in held_out]
    sys.stdout.write("\n".join([steps.summary(), "", str(estimates), *scores]) + "\n")
    say(f"Wrote {out}")

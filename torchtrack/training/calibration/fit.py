"""Find the camera that best explains its own view."""

from collections.abc import Sequence

import torch

from torchtrack.errors import InputError
from torchtrack.io.video import Image
from torchtrack.training.calibration.descent import Posterior
from torchtrack.training.calibration.edges import find_edges
from torchtrack.training.calibration.evidence import Sightings, gather_evidence
from torchtrack.training.calibration.result import CameraFit, conclude
from torchtrack.training.calibration.search import start_from_edges, start_from_people

STATURE = 1.70  # metres
_FEWEST_FIGURES = 3
_FEWEST_EDGES = 10
_MOST_DISCORD = 7.0  # in the people's log-likelihood; beyond it the edges are taken not to meet at right angles


@torch.inference_mode(False)
def fit_camera(
    sightings: Sightings,
    size: tuple[int, int],
    stills: Sequence[Image] = (),
    *,
    moving: bool = False,
    stature: float = STATURE,
) -> CameraFit:
    """Fit a camera to the people in its view, and then also to the edges behind them.

    Args:
        sightings: The people.
        size: Width and height of the images.
        stills: Frames from all over the same time, if there are any.
        moving: The camera moves at one height. Only the people's heights then count, and give its mean pose.
        stature: The people's mean height in metres.
    """
    evidence = gather_evidence(sightings, size, moving)
    if len(evidence.boxes) < _FEWEST_FIGURES:
        seen = "hardly anyone is seen from head to foot" if len(sightings.ids) else "nobody is seen"
        raise InputError(f"{seen}, and a camera is calibrated from the people who walk through its view")
    best = Posterior(evidence, stature, start_from_people(evidence, stature)).descend()
    if stills and not moving and len(edges := find_edges(stills)) >= _FEWEST_EDGES:
        evidence = evidence._replace(edges=edges)
        joint = Posterior(evidence, stature, start_from_edges(best.values, evidence, stature)).descend()
        if best.loss(joint.values) - best.loss(best.values) < _MOST_DISCORD:
            best = joint
    cov = torch.linalg.inv(best.curvature()) * best.units.outer(best.units)
    return conclude(best.values, cov, evidence.size, evidence.boxes, stature)

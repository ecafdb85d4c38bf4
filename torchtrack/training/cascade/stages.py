"""Boost one stage of the cascade."""

import torch
from torch import Tensor

from torchtrack.detectors.cascade.detector import Stage
from torchtrack.detectors.cascade.sizes import COLUMNS, ROWS
from torchtrack.models.boosting import BoostedClassifier, Weak, boosting_weights, fit_weak, vote
from torchtrack.training.cascade.mining import Samples

_RECTANGLES = 192  # for each stage
_PAIRS = 96  # of those, tried in each round
_JURY = 1536  # samples on which they are tried
_LOST_PEOPLE = 0.002  # the share that a stage may reject, beyond those of the stages before
_HIGHEST_THRESHOLD = -1.5  # so that some false windows are left to learn from, and weak boxes for a tracker


def boost_stage(samples: Samples, scores: Tensor, rounds: int, number: int, random: torch.Generator) -> Stage:
    """Return the stage with this `number`, from 0, for `samples` to which the earlier ones gave these `scores`."""
    rectangles = _random_rectangles(random).to(scores.device)
    pool, positive = samples.roots(rectangles), samples.positive
    chosen, winners = [], []
    for _ in range(rounds):
        weights = boosting_weights(scores, positive)
        jury = torch.multinomial(weights.cpu(), _JURY, replacement=True, generator=random).to(scores.device)
        pairs = torch.randint(_RECTANGLES, (_PAIRS, 2), generator=random).to(scores.device)
        _, losses = fit_weak(_paired(pool[:, jury], pairs), positive[jury], weights.new_full([_JURY], 1 / _JURY))
        generative, best = divmod(int(losses.argmin()), _PAIRS)
        roots = _paired(pool, pairs[best : best + 1])
        weak = Weak(*(part[generative : generative + 1] for part in fit_weak(roots, positive, weights)[0]))
        scores = scores + vote(weak, roots)[0]
        chosen.append(rectangles[pairs[best]])
        winners.append(weak)
    stage = Stage(BoostedClassifier.of(winners)).requires_grad_(False)
    stage.rectangles = torch.stack(chosen)
    stage.threshold = scores[positive].quantile(_LOST_PEOPLE * (1 + number)).clamp_max(_HIGHEST_THRESHOLD)
    return stage


def _paired(pool: Tensor, pairs: Tensor) -> Tensor:
    return torch.cat([pool[pairs[:, 0]], pool[pairs[:, 1]]], 2)


def _random_rectangles(random: torch.Generator) -> Tensor:
    """Return xyxy rectangles in cells, the small ones more often."""
    cells = torch.tensor([COLUMNS, ROWS])
    sizes = (1.5 * (cells / 2) ** torch.rand(_RECTANGLES, 2, generator=random)).long()
    starts = (torch.rand(_RECTANGLES, 2, generator=random) * (cells - sizes + 1)).long()
    return torch.cat([starts, starts + sizes], 1)

"""Turn people's paths into the choices that the walking model is fitted to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchtrack.geometry.paths import length
from torchtrack.io.walks import Walks
from torchtrack.models.walking import STANDING_SPEED, Walkers, WalkingModel


class Steps(NamedTuple):
    """The S steps that lie in the choice set, and how many others there were."""

    attributes: Tensor  # (S, 33, A)
    chosen: Tensor  # (S,)
    standing: int  # they began at a standstill, where there is no direction and so no choice set
    outside: int  # they turned further, or changed speed more, than any cell

    @classmethod
    def joined(cls, parts: Sequence["Steps"]) -> "Steps":
        attributes, chosen, standing, outside = zip(*parts)
        return cls(torch.cat(attributes), torch.cat(chosen), sum(standing), sum(outside))

    def summary(self) -> str:
        total = len(self.chosen) + self.standing + self.outside
        outside, standing = (f"{count} ({count / max(total, 1):.1%})" for count in (self.outside, self.standing))
        return f"Of {total} steps, {outside} fell outside the choice set and {standing} began at a standstill"


@torch.no_grad()
def observe_steps(model: WalkingModel, walks: Walks) -> Steps:
    """Cut a scene's `walks` into steps that do not overlap. As in the paper, a walk's destination is its last point."""
    parts = []
    for paths, ends in walks.in_batches(model.step, model.step * np.array([-1.0, 0, 1])):
        known = torch.from_numpy(np.isfinite(paths[..., 0]))
        places, destinations = (torch.from_numpy(one).nan_to_num() for one in (paths, ends))
        before, after = (places.diff(dim=2) / model.step).unbind(2)
        attributes = model.attributes(Walkers(places[:, :, 1], before, destinations, known[..., 0]))
        chosen, inside = model.chosen(before, after)
        whole, moving = known.all(2), length(before) >= STANDING_SPEED
        kept = whole & moving & inside
        parts.append(
            Steps(attributes[kept], chosen[kept], int((whole & ~moving).sum()), int((whole & moving & ~inside).sum()))
        )
    return Steps.joined(parts)


@torch.no_grad()
def rho_squared(model: WalkingModel, steps: Steps) -> float:
    """Return McFadden's rho squared on any `steps`, against cells that are equally likely."""
    cells = steps.attributes.size(1)
    logs = model.logit(steps.attributes.to(model.paces), torch.ones(cells, dtype=torch.bool))
    return 1 + float(logs.gather(1, steps.chosen.unsqueeze(1)).mean()) / float(np.log(cells))

"""What is learned of a scene beforehand: where people are found, and which detections are true."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torchtrack.errors import InputError
from torchtrack.models.forest import RandomForest
from torchtrack.trackers.bayes.figures import feet_and_sides

FORESTS = {"places": 2, "windows": 4, "scores": 1}  # and the features of each


class ScenePriors(nn.Module):
    """The interesting places P(x | IP) and the two validation classifiers of Klinger et al. (2014), as forests.

    Each tells false detections from true ones: by their feet, by their windows, and by their scores. Lengths are shares
    of the image. `torchtrack train tracker --method bayes` fits them; as made by default they are neutral.

    Args:
        trees: In each forest.
        nodes: Of each of the three.
        depths: Of each of the three.
    """

    def __init__(self, trees: int = 1, nodes: Sequence[int] = (1, 1, 1), depths: Sequence[int] = (0, 0, 0)) -> None:
        super().__init__()
        if not len(nodes) == len(depths) == len(FORESTS):
            raise InputError("the priors need nodes and depths for three forests")
        self.places, self.windows, self.scores = (
            RandomForest(features, 2, trees, own_nodes, depth, temperature=0.02)
            for features, own_nodes, depth in zip(FORESTS.values(), nodes, depths)
        )
        self.eval()

    def arguments(self) -> dict[str, Any]:
        """Return what makes priors that take this one's weights."""
        forests = (self.places, self.windows, self.scores)
        nodes, depths = [len(one.columns) for one in forests], [one.depth for one in forests]
        return {"trees": self.places.trees, "nodes": nodes, "depths": depths}

    def forward(self, feet: Tensor, size: Tensor) -> Tensor:
        """Return the logarithm (B, K, N) of the places' factor at `feet` (B, K, N, 2), in frames of `size` (B, 2).

        It is 0 where a detection is as likely true as false.
        """
        return (0.1 + 1.8 * self.places(feet / size[:, None, None])[..., 1]).log()

    @torch.jit.export
    def validate(self, boxes: Tensor, scores: Tensor, size: Tensor) -> Tensor:
        """Return the logarithm (B, D) of the ratio in equation 6, for `boxes` (B, D, 4) with `scores` (B, D)."""
        return self.log_odds(as_windows(boxes, size), scores)

    def log_odds(self, windows: Tensor, scores: Tensor) -> Tensor:
        votes = (self.windows(windows) + 0.02).log() + (self.scores(scores.unsqueeze(-1)) + 0.02).log()
        return votes[..., 1] - votes[..., 0]

    @torch.jit.export
    def is_fitted(self) -> bool:
        return self.windows.depth + self.scores.depth > 0


def as_windows(boxes: Tensor, size: Tensor) -> Tensor:
    """Return the feet and sides (B, D, 4) of `boxes` (B, D, 4), as shares of their frames' `size` (B, 2)."""
    feet, sides = feet_and_sides(boxes)
    return torch.cat([feet, sides], 2) / size.repeat(1, 2).unsqueeze(1)

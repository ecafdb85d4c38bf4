"""Find the states of each tube of video: online clustering of its motion patterns (Kratz and Nishino 2012, part 3)."""

import torch
import torch.nn.functional as F
from torch import Tensor

from torchtrack.features.motion_patterns import divergence


class OnlineClusters:
    """The clusters of N tubes, each with room for `states`. The paper only cites this step; this form is ours.

    A pattern joins the nearest cluster if it is within the `threshold` of divergence, and else founds a new one. In a
    tube that is full, it joins the nearest. A cluster's pattern is that of all its members' gradients together.
    """

    def __init__(self, tubes: int, states: int, threshold: float, like: Tensor) -> None:
        self.threshold = threshold
        self.patterns = like.new_zeros(tubes, states, 9)
        self.sizes = like.new_zeros(tubes, states)
        self.successions = like.new_zeros(tubes, states, states)  # how often the row's cluster led to the column's

    def add(self, sequences: Tensor) -> None:
        """Take each tube's patterns (N, T, 9) in the order of time."""
        before = torch.zeros_like(self.sizes)
        for pattern in sequences.unsqueeze(2).unbind(1):
            # An empty place is as good as a cluster at the threshold.
            distances = torch.where(self.sizes > 0, divergence(pattern, self.patterns), self.threshold)
            chosen = F.one_hot(distances.argmin(1), distances.size(1)).to(distances.dtype)
            self.sizes += chosen
            self.patterns.lerp_(pattern, (chosen / self.sizes.clamp_min(1)).unsqueeze(2))
            self.successions += before.unsqueeze(2) * chosen.unsqueeze(1)
            before = chosen

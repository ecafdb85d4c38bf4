"""Tell each person from the others and from the background, by a forest that learns them as they walk."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.features.sampling import cell_centres
from torchtrack.models.forest import OnlineForest, OnlineTrees
from torchtrack.tensors import add_constants, scalar


class ClassifierFactor(nn.Module):
    """P(c_RF | x) of Klinger et al. (2014): how much more a place looks like one person than like the background.

    Class 0 of the forest is the background, and class k + 1 the person in slot k. A sample is the RGB values on a grid
    inside an ellipse that stands on the feet. The paper's ratio n_i / n_0 is smoothed, since a leaf may lack either.

    Args:
        aspect: The ellipse's width over its height.
        trees: Of the `OnlineForest`.
        depth: Of each tree.
        queue: Samples kept of each class.
    """

    ellipse: Tensor
    shifts: Tensor
    misses: Tensor

    def __init__(self, aspect: float = 0.35, trees: int = 16, depth: int = 6, queue: int = 50) -> None:
        super().__init__()
        self.smoothing = scalar(0.05)
        grid = torch.cartesian_prod(cell_centres(6, self.smoothing), cell_centres(12, self.smoothing))
        cells = grid[grid.square().sum(1) < 1]
        around = torch.tensor([[1.0, 0], [-1, 0], [0, 1], [0, -1]])
        half = torch.tensor([aspect, 1.0]) / 2
        add_constants(  # all from the feet, in heights
            self,
            ellipse=((cells - around[2]) * half).tolist(),
            shifts=F.pad(0.015 * around, [0, 0, 1, 0]).tolist(),  # the paper's one pixel, for its smaller people
            misses=(around * half).tolist(),
        )
        self.forest = OnlineForest(3 * len(cells), trees, depth, queue)
        self.eval()

    @torch.jit.export
    def init_state(self, batch: int, slots: int) -> OnlineTrees:
        return self.forest.init_state(batch, slots + 1)

    def forward(self, trees: OnlineTrees, images: Tensor, size: Tensor, feet: Tensor, heights: Tensor) -> Tensor:
        """Return the logarithm of the factor (B, K, N).

        Args:
            trees: The forest's state.
            images: (B, 3, h, w) RGB in [0, 1].
            size: (B, 2) width and height of the full frames, in whose pixels the rest is.
            feet: (B, K, N, 2) places to try for each person.
            heights: (B, K, N) that they would have there.
        """
        own = torch.arange(1, feet.size(1) + 1, device=feet.device).repeat_interleave(feet.size(2))
        classes = F.pad(own.unsqueeze(1), [0, 1]).expand(feet.size(0), -1, -1)
        samples = self._describe(images, size, feet.flatten(1, 2), heights.flatten(1))
        votes = (self.forest(trees, samples, classes) + self.smoothing).log()
        return (votes[..., 0] - votes[..., 1]).view_as(heights)

    @torch.jit.export
    def at_shared_places(
        self, trees: OnlineTrees, images: Tensor, size: Tensor, feet: Tensor, heights: Tensor
    ) -> Tensor:
        """Do as `forward` does, for `feet` (B, N, 2) and `heights` (B, N) that are the same for all K people."""
        votes = (self.forest(trees, self._describe(images, size, feet, heights), None) + self.smoothing).log()
        return (votes[..., 1:] - votes[..., :1]).transpose(1, 2)

    @torch.jit.export
    def learn(
        self, trees: OnlineTrees, images: Tensor, size: Tensor, feet: Tensor, heights: Tensor, wanted: Tensor
    ) -> OnlineTrees:
        """Take samples at the `feet` (B, K, 2) of the people `wanted` (B, K), and of the background half off them."""
        offsets, people = torch.cat([self.shifts, self.misses]), feet.size(1)
        places = feet.unsqueeze(2) + heights[:, :, None, None] * offsets
        samples = self._describe(images, size, places.flatten(1, 2), heights.repeat_interleave(offsets.size(0), 1))
        labels = torch.arange(1, people + 1, device=feet.device).unsqueeze(1).expand(-1, self.shifts.size(0))
        labels = F.pad(labels, [0, self.misses.size(0)]).expand(feet.size(0), -1, -1)
        return self.forest.learn(trees, samples, labels.masked_fill(~wanted.unsqueeze(2), -1).flatten(1))

    @torch.jit.export
    def forget(self, trees: OnlineTrees, slots: Tensor) -> OnlineTrees:
        """Forget the people in the marked `slots` (B, K)."""
        return self.forest.forget(trees, torch.cat([torch.zeros_like(slots[:, :1]), slots], 1))

    def _describe(self, images: Tensor, size: Tensor, feet: Tensor, heights: Tensor) -> Tensor:
        """Return the samples (B, N, F) at `feet` (B, N, 2)."""
        scale = 2 / size[:, None, None]
        grid = torch.addcmul(feet.unsqueeze(2) * scale - 1, heights[:, :, None, None], self.ellipse * scale)
        return F.grid_sample(images, grid, padding_mode="border", align_corners=False).transpose(1, 2).flatten(2)

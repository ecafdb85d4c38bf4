"""The factors of equation 4 that learn nothing. Each gives its logarithm (B, K, N) at N places for K people's feet."""

import torch
from torch import Tensor, nn

from torchtrack.geometry.boxes import Occlusion, to_planes
from torchtrack.geometry.camera import invert_2x2
from torchtrack.tensors import scalar
from torchtrack.trackers.bayes.figures import feet_and_sides


class PredictionFactor(nn.Module):
    """P(x | w, C) of Klinger et al. (2014): the filter's prediction as a Gaussian in the image, whose peak is 1.

    Args:
        gate: Standard deviations beyond which the factor is 0. In training mode it falls off steeply there.
    """

    def __init__(self, gate: float = 3.0) -> None:
        super().__init__()
        self.gate = float(gate)
        self.eval()

    def forward(self, feet: Tensor, mean: Tensor, cov: Tensor) -> Tensor:
        """Judge `feet` (B, K, N, 2) by the projected `mean` (B, K, 2) and `cov` (B, K, 2, 2)."""
        offsets = feet - mean.unsqueeze(2)
        squared = ((offsets @ invert_2x2(cov)) * offsets).sum(3)
        if self.training:
            return -squared / 2 - nn.functional.softplus(squared - self.gate**2)
        return (-squared / 2).masked_fill(squared > self.gate**2, -1e4)


class OcclusionFactor(nn.Module):
    """P(x | O), equation 2 of Klinger et al. (2014): 0 where a person would be hidden by those predicted to be nearer.

    Args:
        hidden_share: Of a box, from which its person is hidden. The paper states none.
    """

    def __init__(self, hidden_share: float = 0.9) -> None:
        super().__init__()
        self.hidden_share = float(hidden_share)
        self.occlusion = Occlusion(tolerance=0.0)
        self.eval()

    def forward(self, boxes: Tensor, predicted: Tensor, present: Tensor) -> Tensor:
        """Judge each person's `boxes` (B, K, N, 4) by the others' `predicted` ones (B, K, 4), if `present` (B, K)."""
        cover = self.cover(boxes, predicted, present)
        if self.training:
            return nn.functional.logsigmoid(20 * (self.hidden_share - cover))
        return torch.zeros_like(cover).masked_fill(cover > self.hidden_share, -1e4)

    @torch.jit.export
    def cover(self, boxes: Tensor, predicted: Tensor, present: Tensor) -> Tensor:
        """Return the share (B, K, N) of each box that is hidden."""
        batch, people = predicted.size(0), predicted.size(1)
        others = (1 - torch.eye(people, dtype=boxes.dtype, device=boxes.device)) * present.unsqueeze(1)
        occluders = to_planes(predicted).repeat_interleave(people, 0)
        cover = self.occlusion(to_planes(boxes.flatten(0, 1)), occluders, others.flatten(0, 1).unsqueeze(1))
        return cover.view(batch, people, boxes.size(2))


class DetectorFactor(nn.Module):
    """P(c_det | x) of Klinger et al. (2014): the detector's hits about each place.

    The paper counts the windows of all sizes whose feet lie within a square of 21 pixels. Today's detectors give one
    box for a person, so here each adds a Gaussian as high as its confidence, less if its height is not the person's.
    """

    def __init__(self) -> None:
        super().__init__()
        self.spread = scalar(0.03)  # of the feet, in box heights
        self.height_spread = scalar(0.15)  # of the logarithm
        self.miss = scalar(0.02)  # the factor far from any hit

    def forward(self, feet: Tensor, sides: Tensor, boxes: Tensor, confidence: Tensor) -> Tensor:
        """Judge people with `feet` and `sides` (B, K, N, 2) by `boxes` (B, D, 4) of `confidence` (B, K, D)."""
        their_feet, their_sides = feet_and_sides(boxes[:, None, None])
        height = their_sides[..., 1]
        across, down = feet[..., :1] - their_feet[..., 0], feet[..., 1:] - their_feet[..., 1]
        nearness = (-(across * across + down * down) / (2 * (self.spread * height).square())).clamp_min(-50.0)
        hits = (nearness + self.agreement(sides[..., 1:], height)).exp() * confidence.unsqueeze(2)
        return (self.miss + hits.sum(3)).log()

    @torch.jit.export
    def agreement(self, height: Tensor, detected: Tensor) -> Tensor:
        """Return the logarithm of how well a `detected` height suits a person's: Student's t, whose peak is 1."""
        return -2 * (1 + ((detected / height).log() / self.height_spread).square() / 3).log()

"""How far to trust each detection, whichever detector it comes from."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.geometry import pairwise_iou
from torchtrack.tensors import exportable, parameter


@exportable
class Scene(NamedTuple):
    """Running statistics of a stream's confident detections: their score's log-odds, foot row and height."""

    weight: Tensor  # (B, 1, 1)
    mean: Tensor  # (B, 1, 3)
    cov: Tensor  # (B, 3, 3)


class DetectionQuality(nn.Module):
    """Give the log-odds that each box is a person of its own, from three cues.

    The score counts relative to what this stream's detector usually gives, since 0.7 is high for one detector and
    hopeless for the next. A box that overlaps a stronger one may be its double. And people stand on a floor, so their
    height in the image is linear in their feet's row; a box far off that line is suspect, unless the scene has shown
    that the line does not hold.

    Args:
        memory: Seconds in which the stream's statistics fade to 1/e.
    """

    def __init__(self, memory: float = 10.0) -> None:
        super().__init__()
        self.memory = memory
        self.prior_logit = parameter(1.7)
        self.prior_weight = parameter(2.8)
        self.least_logit_variance = parameter(1.0)
        self.least_height_variance = parameter(0.012)
        self.bias = parameter(1.15)
        self.logit_weight = parameter(0.5)
        self.standing_weight = parameter(1.26)
        self.double_weight = parameter(-1.9)
        self.off_floor_weight = parameter(-0.47)

    @torch.jit.export
    def init_state(self, batch: int) -> Scene:
        like = self.bias
        return Scene(like.new_zeros(batch, 1, 1), like.new_zeros(batch, 1, 3), like.new_zeros(batch, 3, 3))

    def forward(self, scene: Scene, boxes: Tensor, scores: Tensor, dt: Tensor) -> tuple[Scene, Tensor]:
        """Return the updated `scene` and the quality (B, D) of `boxes` (B, D, 4), D > 0. `dt` is (B, 1) seconds."""
        _, top, _, feet = boxes.unbind(2)
        logit, height = scores.logit(1e-3), feet - top
        features = torch.stack([logit, feet, height], 2)
        scene = self._learn(scene, features, (scores * scores).unsqueeze(1), dt)

        mean_logit, mean_feet, mean_height = scene.mean.unbind(2)
        moments = scene.cov.view(-1, 1, 9).unbind(2)
        logit_variance, feet_variance, covariance, height_variance = moments[0], moments[4], moments[5], moments[8]
        prior_share = self.prior_weight / (scene.weight.view(-1, 1) + self.prior_weight)
        usual_logit = mean_logit.lerp(self.prior_logit, prior_share)
        standing = (logit - usual_logit) * (logit_variance + self.least_logit_variance).rsqrt()

        size = mean_height * mean_height + 1e-12
        slope = covariance / torch.add(feet_variance, size, alpha=0.0025)
        scatter = torch.addcmul(height_variance, slope, covariance, value=-1.0).relu() / size
        misfit = torch.addcmul(mean_height, slope, feet - mean_feet) / height.clamp_min(1e-3) - 1.0
        off_floor = (misfit * misfit / (scatter + self.least_height_variance)).log1p()

        stronger = scores.unsqueeze(1) > scores.unsqueeze(2)
        double = (pairwise_iou(boxes, boxes) * stronger).amax(2)

        quality = torch.addcmul(self.bias, self.logit_weight, logit).addcmul(self.standing_weight, standing)
        return scene, quality.addcmul(self.double_weight, double).addcmul(self.off_floor_weight, off_floor)

    def _learn(self, scene: Scene, features: Tensor, weights: Tensor, dt: Tensor) -> Scene:
        """Merge `features` (B, D, 3) into the statistics. Working about the mean keeps float32 exact enough."""
        remembered = scene.weight * torch.exp(dt / -self.memory).unsqueeze(2) + 1e-6
        total = remembered + weights.sum(2, keepdim=True)
        shares = weights / total
        mean = torch.baddbmm(scene.mean, shares, features - scene.mean)
        moved, offsets = mean - scene.mean, features - mean
        old_cov = torch.addcmul(scene.cov, moved.transpose(1, 2), moved) * (remembered / total)
        return Scene(total, mean, torch.baddbmm(old_cov, offsets.transpose(1, 2) * shares, offsets))

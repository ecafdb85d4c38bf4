"""How far to trust each detection, whichever detector it comes from."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.geometry.boxes import mutual_iou, split_planes
from torchtrack.tensors import add_constants, exportable, scalar


@exportable
class Scene(NamedTuple):
    """Running statistics of a stream's confident detections: their score's log-odds, foot row and height."""

    weight: Tensor  # (B, 1, 1)
    mean: Tensor  # (B, 3, 1)
    cov: Tensor  # (B, 3, 1) of each with the foot row


class DetectionQuality(nn.Module):
    """Give the log-odds that each box is a person of its own, from three cues.

    The score counts relative to what this stream's detector usually gives, since 0.7 is high for one detector and
    hopeless for the next. A box that overlaps a stronger one may be its double. And people stand on a floor, so their
    height in the image is linear in their feet's row, and a box far off that line is suspect.

    Args:
        memory: Seconds in which the stream's statistics fade to 1/e.
    """

    fading: Tensor

    def __init__(self, memory: float = 10.0) -> None:
        super().__init__()
        add_constants(self, fading=-1 / memory)
        self.prior_logit = scalar(1.3)
        self.prior_weight = scalar(1.5)
        self.height_tolerance = scalar(0.34)
        self.bias = scalar(1.6)
        self.logit_weight = scalar(1.47)
        self.usual_logit_weight = scalar(-0.89)
        self.double_weight = scalar(-3.2)
        self.off_floor_weight = scalar(-0.28)

    @torch.jit.export
    def init_state(self, batch: int) -> Scene:
        like = self.bias
        return Scene(like.new_zeros(batch, 1, 1), like.new_zeros(batch, 3, 1), like.new_zeros(batch, 3, 1))

    def forward(self, scene: Scene, boxes: Tensor, scores: Tensor, dt: Tensor) -> tuple[Scene, Tensor]:
        """Return the updated `scene`, and the quality (B, 1, D) of `boxes` (B, 4, D) with `scores` (B, 1, D)."""
        if scores.size(2) == 0:
            return scene, scores
        _, top, _, feet = split_planes(boxes)
        logit, height = scores.logit(1e-3), (feet - top).clamp_min(1e-3)
        features = torch.cat([logit, feet, height], 1)

        # Running moments, taken about the mean so that float32 is exact enough.
        weights = scores * scores
        total = torch.addcmul(weights.sum(2, True), scene.weight, torch.exp(dt * self.fading)).clamp_min(1e-6)
        shares = (weights / total).transpose(1, 2)
        mean = torch.baddbmm(scene.mean, features - scene.mean, shares)
        offsets = features - mean
        _, feet_offset, height_offset = split_planes(offsets)
        cov = torch.baddbmm(scene.cov, offsets * feet_offset - scene.cov, shares)
        mean_logit, _, mean_height = split_planes(mean)
        _, feet_variance, covariance = split_planes(cov)

        prior_weight = self.prior_weight
        usual_logit = mean_logit.lerp(self.prior_logit, prior_weight / (total + prior_weight))

        # Until people have been seen on different rows, the line is level.
        slope = covariance / torch.addcmul(feet_variance, mean_height, mean_height, value=0.0025).clamp_min(1e-12)
        misfit = torch.addcmul(height_offset, slope, feet_offset, value=-1.0) / (height * self.height_tolerance)
        off_floor = (misfit * misfit).log1p()

        double = (mutual_iou(boxes) * (scores.transpose(1, 2) - scores)).amax(1, True)

        quality = torch.addcmul(self.bias, self.usual_logit_weight, usual_logit).addcmul(self.logit_weight, logit)
        quality = quality.addcmul(self.double_weight, double).addcmul(self.off_floor_weight, off_floor)
        return Scene(total, mean, cov), quality

"""Steps i and iii of the paper: the shared Kalman filter on the floor, seen through the camera."""

import torch
from torch import Tensor, nn

from torchtrack.filters import Belief, KalmanFilter
from torchtrack.geometry.camera import Camera
from torchtrack.tensors import scalar
from torchtrack.trackers.bayes.figures import Expected, expect, isotropic, stand

_PERSISTENCE = 10.0  # seconds: nearly the paper's constant velocity


class FloorMotion(nn.Module):
    """The extended Kalman filter of Klinger et al. (2014), equations 3 and 5. See `BayesTracker` for the arguments."""

    def __init__(self, drift: float, acceleration: float, floor_noise: float, image_noise: float) -> None:
        super().__init__()
        speed = acceleration * (_PERSISTENCE / 2) ** 0.5
        self.filter = KalmanFilter([speed] * 2, [_PERSISTENCE] * 2, [drift] * 2, [0.0] * 2, [1.2] * 2, coupled=True)
        self.floor_noise, self.image_noise = scalar(floor_noise), scalar(image_noise)
        self.inferred_share = scalar(1.0)  # of the image's noise, which is left in feet that the network has found

    def forward(
        self, belief: Belief, figures: Tensor, dt: Tensor, moved: Camera, camera: Camera
    ) -> tuple[Belief, Tensor, Expected, Tensor]:
        """Predict over `dt` (B, 1, 1) seconds, in which a camera has `moved`, and was then corrected to `camera`.

        Returns:
            The belief, the figures, what they mean in the image, and the covariance (B, K, 2, 2) of the feet there.
        """
        position, velocity, position_cov, cross_cov, velocity_cov = self.filter.predict(
            belief, dt, torch.ones_like(belief.position)
        )
        # A correction must leave people where they are in the image.
        before = expect(moved, position.transpose(1, 2), figures)
        floor, anew = stand(camera, before.feet, before.sides, torch.zeros_like(before.jacobian))
        corrected = (camera.pose != moved.pose).flatten(1).any(1).view(-1, 1, 1) & before.in_front.unsqueeze(2)
        places, figures = floor.mean.where(corrected, position.transpose(1, 2)), anew.where(corrected, figures)
        expected = expect(camera, places, figures)
        on_floor = position_cov.permute(0, 3, 1, 2) + isotropic(self.floor_noise)
        cov = expected.jacobian @ on_floor @ expected.jacobian.transpose(2, 3)
        belief = Belief(places.transpose(1, 2), velocity, position_cov, cross_cov, velocity_cov)
        return belief, figures, expected, cov + isotropic(self.image_noise * expected.sides[..., 1])

    def update(
        self, belief: Belief, figures: Tensor, camera: Camera, feet: Tensor, sides: Tensor, found: Tensor, anew: Tensor
    ) -> tuple[Belief, Tensor]:
        """Take in the `feet` and `sides` (B, K, 2) of those `found` (B, K). Some begin `anew` (B, K) from there."""
        floor, measured = stand(camera, feet, sides, isotropic(self.inferred_share * self.image_noise * sides[..., 1]))
        places, noise = floor.mean.transpose(1, 2), (floor.cov + isotropic(self.floor_noise)).permute(0, 2, 3, 1)
        belief = self.filter.update(belief, places - belief.position, noise, found.unsqueeze(1).to(places.dtype))
        belief = self.filter.restart(belief, anew.unsqueeze(1), places, noise, torch.ones_like(places))
        return belief, measured.where(found.unsqueeze(2), figures)

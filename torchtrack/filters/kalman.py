"""The Kalman filter, in continuous time."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.tensors import column, exportable


@exportable
class Belief(NamedTuple):
    """Gaussians over the position and velocity (B, N, K) of K points with N axes.

    Each covariance is (B, N, K) where the axes are independent, and (B, N, N, K) where they are coupled.
    """

    position: Tensor
    velocity: Tensor
    position_cov: Tensor
    cross_cov: Tensor  # position in rows, velocity in columns
    velocity_cov: Tensor


class KalmanFilter(nn.Module):
    """Follow points whose velocity wanders about zero: an integrated Ornstein-Uhlenbeck process, observed in position.

    Unlike constant velocity, this keeps speeds bounded however long a person goes unseen. The prediction is the exact
    solution for any `dt`, so no setting depends on the frame rate.

    Args:
        speed: For each axis, the standard deviation that an unobserved velocity tends to, in units a second.
        persistence: The seconds in which a velocity decays to 1/e.
        drift: The standard deviation that the position gains in a second, besides that of the velocity.
        agility: The share of its own square by which a velocity raises `speed` squared: the fast also swerve fast.
        start_speed: The standard deviation of a new point's velocity.
        coupled: Keep full covariances, for measurements whose errors are correlated. Independent axes are faster.
    """

    def __init__(
        self,
        speed: Sequence[float],
        persistence: Sequence[float],
        drift: Sequence[float],
        agility: Sequence[float],
        start_speed: Sequence[float],
        coupled: bool = False,
    ) -> None:
        super().__init__()
        self.speed_variance = column([value**2 for value in speed])
        self.persistence = column(persistence)
        self.drift_variance = column([value**2 for value in drift])
        self.agility = column(agility)
        self.start_variance = column([value**2 for value in start_speed])
        self.coupled = coupled

    @torch.jit.export
    def init_state(self, batch: int, points: int) -> Belief:
        axes = self.persistence.size(0)
        means = self.persistence.new_zeros(batch, axes, points)
        cov = self._diagonal(means)
        return Belief(means.clone(), means.clone(), cov.clone(), cov.clone(), cov.clone())

    def forward(self, belief: Belief, dt: Tensor, scale: Tensor, measured: Tensor, noise: Tensor) -> Belief:
        """Predict, then update with the position `measured`."""
        belief = self.predict(belief, dt, scale)
        return self.update(belief, measured - belief.position, noise, torch.ones_like(measured[:, :1]))

    @torch.jit.export
    def predict(self, belief: Belief, dt: Tensor, scale: Tensor) -> Belief:
        """Advance by `dt` (B, 1, 1) seconds. `scale` (B, N, K) multiplies the process variances."""
        position, velocity, position_cov, cross_cov, velocity_cov = belief
        persistence = self.persistence
        backwards = -persistence
        decay = dt / backwards
        kept, reach = decay.exp(), decay.expm1() * backwards
        settled = torch.addcmul(self.speed_variance * scale, self.agility, velocity * velocity)
        spread = torch.addcmul(self.drift_variance * dt * scale, settled, persistence * (dt - reach), value=2.0)
        settled_cov, reach_rows, kept_columns = self._diagonal(settled), self._rows(reach), self._columns(kept)
        excess = velocity_cov - settled_cov
        carried = torch.addcmul(cross_cov, reach_rows, excess)
        position_cov = torch.addcmul(position_cov + self._diagonal(spread), carried, self._columns(reach))
        return Belief(
            torch.addcmul(position, reach, velocity),
            kept * velocity,
            torch.addcmul(position_cov, reach_rows, self._transpose(cross_cov)),
            torch.addcmul(carried * kept_columns, reach_rows, settled_cov),
            torch.addcmul(settled_cov, self._rows(kept) * kept_columns, excess),
        )

    @torch.jit.export
    def update(self, belief: Belief, residual: Tensor, noise: Tensor, weight: Tensor) -> Belief:
        """Take in measurements that lie `residual` (B, N, K) from the positions, with covariance `noise`.

        `weight` (B, 1, K) in [0, 1] scales the correction: 0 where there is no measurement.
        """
        position, velocity, position_cov, cross_cov, velocity_cov = belief
        precision = self._divide(weight, position_cov + noise)
        position_gain = self._product(position_cov, precision)
        velocity_gain = self._product(self._transpose(cross_cov), precision)
        return Belief(
            self._correct(position, position_gain, residual),
            self._correct(velocity, velocity_gain, residual),
            self._symmetric(self._shrink(position_cov, position_gain, position_cov)),
            self._shrink(cross_cov, position_gain, cross_cov),
            self._symmetric(self._shrink(velocity_cov, velocity_gain, cross_cov)),
        )

    @torch.jit.export
    def restart(self, belief: Belief, where: Tensor, measured: Tensor, noise: Tensor, scale: Tensor) -> Belief:
        """Begin anew at the position `measured`, for the points that `where` (B, 1, K) marks."""
        where_cov = self._rows(where)
        return Belief(
            torch.where(where, measured, belief.position),
            belief.velocity.masked_fill(where, 0.0),
            torch.where(where_cov, noise, belief.position_cov),
            belief.cross_cov.masked_fill(where_cov, 0.0),
            torch.where(where_cov, self._diagonal(self.start_variance * scale), belief.velocity_cov),
        )

    # With independent axes a matrix is stored as its diagonal, and matrix algebra becomes arithmetic.

    def _diagonal(self, values: Tensor) -> Tensor:
        return torch.diag_embed(values.transpose(1, 2), 0, 1, 2) if self.coupled else values

    def _rows(self, factors: Tensor) -> Tensor:
        return factors.unsqueeze(2) if self.coupled else factors

    def _columns(self, factors: Tensor) -> Tensor:
        return factors.unsqueeze(1) if self.coupled else factors

    def _transpose(self, matrix: Tensor) -> Tensor:
        return matrix.transpose(1, 2) if self.coupled else matrix

    def _symmetric(self, matrix: Tensor) -> Tensor:
        return matrix.lerp(matrix.transpose(1, 2), 0.5) if self.coupled else matrix

    def _product(self, left: Tensor, right: Tensor) -> Tensor:
        return (left.unsqueeze(3) * right.unsqueeze(1)).sum(2) if self.coupled else left * right

    def _divide(self, weight: Tensor, matrix: Tensor) -> Tensor:
        if self.coupled:
            return weight.unsqueeze(1) * torch.linalg.inv_ex(matrix.movedim(3, 1))[0].movedim(1, 3)
        return weight / matrix

    def _correct(self, mean: Tensor, gain: Tensor, residual: Tensor) -> Tensor:
        return mean + (gain * residual.unsqueeze(1)).sum(2) if self.coupled else mean.addcmul(gain, residual)

    def _shrink(self, cov: Tensor, gain: Tensor, other: Tensor) -> Tensor:
        return cov - self._product(gain, other) if self.coupled else cov.addcmul(gain, other, value=-1.0)

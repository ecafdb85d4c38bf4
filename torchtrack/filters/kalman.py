"""The Kalman filter, in continuous time."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.tensors import exportable


@exportable
class Belief(NamedTuple):
    """A Gaussian over position and velocity (..., N).

    Each covariance is (..., N) where the axes are independent, and (..., N, N) where they are coupled.
    """

    position: Tensor
    velocity: Tensor
    position_cov: Tensor
    cross_cov: Tensor  # position in rows, velocity in columns
    velocity_cov: Tensor


class KalmanFilter(nn.Module):
    """Follow a point whose velocity wanders about zero: an integrated Ornstein-Uhlenbeck process, observed in position.

    Unlike constant velocity, this keeps speeds bounded however long a person goes unseen. The prediction is the exact
    solution for any `dt`, so two half steps equal a whole one and no setting depends on the frame rate.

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
        self.speed_variance = nn.Parameter(torch.tensor(speed).square())
        self.persistence = nn.Parameter(torch.tensor(persistence))
        self.drift_variance = nn.Parameter(torch.tensor(drift).square())
        self.agility = nn.Parameter(torch.tensor(agility))
        self.start_variance = nn.Parameter(torch.tensor(start_speed).square())
        self.coupled = coupled

    def forward(self, belief: Belief, dt: Tensor, scale: Tensor, measured: Tensor, noise: Tensor) -> Belief:
        """Predict, then update with the position `measured`."""
        belief = self.predict(belief, dt, scale)
        return self.update(belief, measured - belief.position, noise, torch.ones_like(measured[..., :1]))

    @torch.jit.export
    def predict(self, belief: Belief, dt: Tensor, scale: Tensor) -> Belief:
        """Advance by `dt` seconds. `scale` multiplies the process variances. Both broadcast to (..., N)."""
        position, velocity, position_cov, cross_cov, velocity_cov = belief
        persistence = self.persistence
        loss = torch.expm1(-dt / persistence)
        kept, reach = loss + 1.0, -loss * persistence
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
        """Take in a measurement that lies `residual` (..., N) from the position, with covariance `noise`.

        `weight` (..., 1) in [0, 1] scales the correction: 0 where there is no measurement.
        """
        position, velocity, position_cov, cross_cov, velocity_cov = belief
        total = position_cov + noise
        precision = torch.linalg.inv_ex(total)[0] * weight.unsqueeze(-1) if self.coupled else weight / total
        position_gain = self._product(position_cov, precision)
        velocity_gain = self._product(self._transpose(cross_cov), precision)
        return Belief(
            position + self._times_vector(position_gain, residual),
            velocity + self._times_vector(velocity_gain, residual),
            self._symmetric(position_cov - self._product(position_gain, position_cov)),
            cross_cov - self._product(position_gain, cross_cov),
            self._symmetric(velocity_cov - self._product(velocity_gain, cross_cov)),
        )

    @torch.jit.export
    def restart(self, belief: Belief, where: Tensor, measured: Tensor, noise: Tensor, scale: Tensor) -> Belief:
        """Begin anew at the position `measured`, in the places that `where` (..., 1) marks."""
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
        return torch.diag_embed(values) if self.coupled else values

    def _rows(self, factors: Tensor) -> Tensor:
        return factors.unsqueeze(-1) if self.coupled else factors

    def _columns(self, factors: Tensor) -> Tensor:
        return factors.unsqueeze(-2) if self.coupled else factors

    def _transpose(self, matrix: Tensor) -> Tensor:
        return matrix.transpose(-1, -2) if self.coupled else matrix

    def _symmetric(self, matrix: Tensor) -> Tensor:
        return matrix.lerp(matrix.transpose(-1, -2), 0.5) if self.coupled else matrix

    def _product(self, left: Tensor, right: Tensor) -> Tensor:
        return left @ right if self.coupled else left * right

    def _times_vector(self, matrix: Tensor, vector: Tensor) -> Tensor:
        return (matrix * vector.unsqueeze(-2)).sum(-1) if self.coupled else matrix * vector

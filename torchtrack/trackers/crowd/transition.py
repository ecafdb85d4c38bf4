"""Where a target goes next (Kratz and Nishino 2012, part 5.1)."""

import torch
from torch import Tensor, nn

from torchtrack.filters.random import normal, uniform
from torchtrack.tensors import scalar


class CrowdTransition(nn.Module):
    """Move particles by the crowd's predicted flow (equation 12), and their size by a second-order autoregression.

    In the paper every particle follows the crowd, which loses whoever walks against it or over ground that is mostly
    empty. Here a share of them does, which is smaller the less the flow agrees with the target's own velocity. The
    rest keep that velocity. A particle is centre x and y, log width and height, and the size's growth in a second.

    The module starts in evaluation mode. In training mode a particle's choice is soft.
    """

    def __init__(self) -> None:
        super().__init__()
        self.crowd_share = scalar(0.24)
        self.agreement = scalar(2.5)  # heights a second between the two velocities, at which that share is halved
        self.flow_variance = scalar(0.51)  # a factor on the flow's covariance
        # Standard deviations gained in a second: in heights, of the crowd's followers at most and of the rest
        self.most_flow_noise = scalar(0.39)
        self.own_noise = nn.Parameter(torch.tensor([0.087, 0.041]))
        self.size_noise = scalar(0.035)
        self.growth_noise = scalar(0.06)
        self.growth_memory = scalar(0.74)  # seconds
        self.eval()

    def forward(
        self,
        particles: Tensor,
        velocity: Tensor,
        flow: Tensor,
        covariance: Tensor,
        known: Tensor,
        dt: Tensor,
        counter: Tensor,
    ) -> Tensor:
        """Return the `particles` (B, K, P, 5) after `dt` (B, 1) seconds.

        Args:
            particles: Before.
            velocity: (B, K, 2) each target's own, in pixels a second.
            flow: (B, K, 2) the crowd's there, in the same unit.
            covariance: (B, K, 2, 2) of that flow.
            known: (B, K) bool: there is a prediction.
            dt: Positive.
            counter: (B,) of the random numbers.
        """
        place, size, growth = particles.split_with_sizes([2, 2, 1], 3)
        place_noise, size_noise, growth_noise = normal(counter, 0, particles[..., :4]).split_with_sizes([2, 1, 1], 3)
        dt, height = dt.view(-1, 1, 1, 1), size[..., 1:].mean(2, keepdim=True).exp()
        velocity, flow, root = velocity.unsqueeze(2), flow.unsqueeze(2), dt.sqrt()

        xx, xy, _, yy = (covariance.flatten(2)[:, :, None] * self.flow_variance * dt * dt).split_with_sizes([1] * 4, 3)
        bound = (1 + (xx + yy) / (self.most_flow_noise * height * root).square()).rsqrt()
        first, second = place_noise.split_with_sizes([1, 1], 3)
        slant, rest = xy * xx.rsqrt(), (yy - xy * xy / xx).clamp_min(1e-12).sqrt()
        with_crowd = flow * dt + bound * torch.cat([xx.sqrt() * first, slant * first + rest * second], 3)
        alone = velocity * dt + self.own_noise * height * root * place_noise

        discord = ((velocity - flow) / (height * self.agreement)).square().sum(3, keepdim=True)
        margin = self.crowd_share / (1 + discord) - uniform(counter, 1, growth)
        follows = (20 * margin).sigmoid() if self.training else (margin > 0).to(margin.dtype)
        growth = growth * (-dt / self.growth_memory).exp() + self.growth_noise * root * growth_noise
        size = size + growth * dt + self.size_noise * root * size_noise
        return torch.cat([place + alone.lerp(with_crowd, follows * known[..., None, None]), size, growth], 3)

"""How well a box shows its target (Kratz and Nishino 2012, part 5.2). Boxes are codes: centre and log size."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.features.sampling import sample_points
from torchtrack.tensors import add_constants, exportable, scalar
from torchtrack.trackers.crowd.atlas import sample_atlas


@exportable
class Templates(NamedTuple):
    """K targets, each as a grid of M points."""

    first: Tensor  # (B, 6, K, M) the atlas's channels as first seen
    recent: Tensor  # (B, 6, K, M) and their running mean
    errors: Tensor  # (B, K, M) in [0, 1], equation 18
    known: Tensor  # (B, K, M) in [0, 1]: how surely what a point holds is the target, and not what was around it
    usual: Tensor  # (B, K) the running distance of the best particle


@exportable
class Sight(NamedTuple):
    """How each target is looked at in one frame."""

    levels: Tensor  # (B, K, 1, 1) of the atlas
    inside: Tensor  # (B, K, M) 1 for a point in the frame, else 0
    clear: Tensor  # (B, K, M) in [0, 1]: not behind another target


class TemplateLikelihood(nn.Module):
    """Equations 16 to 21: a template of gradient directions, whose points count less the more they have changed.

    These depart from the paper. A point's error also counts its colour. The template is a blend of the first look and
    a running mean. Points count most on the trunk, and not where another target stands in front. A point that was
    first seen outside the frame, hidden or on the background is learned anew when it shows better. The variance grows
    with the predicted variance of the temporal gradient, but between bounds, as equation 21 gives 0 wherever the
    prediction is an empty floor; it also grows while the target is partly hidden or unlike itself.

    The module starts in evaluation mode, in which particles read the nearest pixel. In training mode they interpolate.

    Args:
        adaptive: Let the points' weights and the variance adapt.
    """

    across: Tensor
    down: Tensor
    focus: Tensor

    def __init__(self, adaptive: bool = True) -> None:
        super().__init__()
        self.adaptive = adaptive
        across, down = (torch.arange(5) + 0.5) / 5 - 0.5, (torch.arange(9) + 0.5) / 12 - 0.5  # shins tell nothing
        focus = torch.exp(-((across / 0.9) ** 2 + ((down[:, None] + 0.2) / 0.21) ** 2) / 2).flatten()
        add_constants(self, across=(0.78 * across).tolist(), down=(0.93 * down).tolist(), focus=focus.tolist())
        self.levels_a_pixel = 0.26 / 12  # the atlas is read where the points are about 3 pixels apart
        self.first_error = 0.25
        self.gradient_share = scalar(0.32)
        self.colour_scale = scalar(0.1)
        self.first_share = scalar(0.23)
        self.still_worth = scalar(0.16)  # of a point that looks like the background
        self.discovery_time = scalar(0.25)  # seconds in which a point is learned anew
        self.error_power = scalar(1.5)
        # Who stands in front: how opaque they are, their half-width in widths, and the doubt in heights.
        self.opacity = scalar(0.74)
        self.half_width = 0.5
        self.depth_doubt = scalar(0.023)
        # The distance's standard deviation at 25 frames/s, and what makes it grow.
        self.deviation = scalar(0.064)
        self.change_weight = scalar(0.3)
        self.change_scale = scalar(0.18)
        self.surprise_power = scalar(0.6)
        self.hidden_power = scalar(2.1)
        self.rate_power = scalar(0.57)
        # How fast confidence falls with surprise and cover, and the seconds for which running means remember.
        self.surprise_doubt = scalar(2.8)
        self.hidden_doubt = scalar(1.6)
        self.look_memory = scalar(0.84)
        self.error_memory = scalar(1.6)
        self.usual_memory = scalar(3.4)
        self.eval()

    @torch.jit.export
    def init_state(self, batch: int, slots: int) -> Templates:
        points = self.focus.new_zeros(batch, slots, self.focus.size(0))
        looks, usual = points.unsqueeze(1).repeat(1, 6, 1, 1), self.focus.new_full([batch, slots], self.first_error)
        return Templates(looks, looks.clone(), points, points.clone(), usual)

    @torch.jit.export
    def sight(self, codes: Tensor, presence: Tensor, size: Tensor) -> Sight:
        """Look at `codes` (B, K, 4) in frames of a `size` (B, 2). Each hides others by its `presence` (B, K)."""
        x, y = self._grid(codes)
        centre_x, centre_y, width, height = torch.cat([codes[..., :2], codes[..., 2:].exp()], 2).unsqueeze(1).unbind(3)
        feet = centre_y + height / 2
        lead = (feet - feet.transpose(1, 2)) / (height.transpose(1, 2) * self.depth_doubt)
        others = 1 - torch.eye(codes.size(1), device=codes.device, dtype=codes.dtype)
        front = (lead.sigmoid() * others * (self.opacity * presence).unsqueeze(1)).unsqueeze(2)
        beside = (x.unsqueeze(3) - centre_x.unsqueeze(1)).abs() < self.half_width * width.unsqueeze(1)
        level = (y.unsqueeze(3) - centre_y.unsqueeze(1)).abs() < height.unsqueeze(1) / 2
        cover = (level * front) @ beside.transpose(2, 3).to(codes.dtype)
        right, bottom = size.view(-1, 1, 1, 2).unbind(3)
        inside = ((y > 0) & (y < bottom)).unsqueeze(3) & ((x > 0) & (x < right)).unsqueeze(2)
        levels = (height.detach().squeeze(1) * self.levels_a_pixel).log2().round().clamp(0, 4)
        return Sight(levels[..., None, None], inside.flatten(2).to(codes.dtype), (1 - cover.flatten(2)).relu())

    def forward(
        self, templates: Templates, atlas: Tensor, sight: Sight, particles: Tensor, change: Tensor, dt: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Weigh `particles` (B, K, P, 4).

        `change` (B, K) is the temporal gradient's predicted variance, in squared heights a second. `dt` is (B, 1).

        Returns:
            The log-likelihoods (B, K, P), each target's least distance (B, K), and the share of it in view (B, K).
        """
        weights, share = self._weights(templates, sight)
        template = self._blend(templates).unsqueeze(3)
        parts: list[Tensor] = []
        # A crowd's samples are tens of megabytes. In parts they stay in the cache, which is much quicker.
        for some in particles.chunk(5 if atlas.is_cpu else 1, 2):
            x, y = self._grid(some)
            errors = self._errors(sample_atlas(atlas, sight.levels, x, y, self.training), template)
            parts.append((errors * weights.unsqueeze(2)).sum(3))
        distances = torch.cat(parts, 2)
        least = distances.amin(2)
        variance = self.deviation.square() * (0.04 / dt).pow(self.rate_power) / share.pow(self.hidden_power)
        if self.adaptive:
            variance = variance * (1 + self.change_weight * change / (change + self.change_scale))
            variance = variance * self.surprise(templates, least).pow(self.surprise_power)
        else:
            variance = variance * (1 + self.change_weight / 2)
        return distances.square() / (-2 * variance.unsqueeze(2)), least, share

    @torch.jit.export
    def surprise(self, templates: Templates, least: Tensor) -> Tensor:
        """Return how many times worse than usual the `least` distance is, 1 or more."""
        return (least / templates.usual.clamp_min(0.02)).clamp_min(1.0)

    @torch.jit.export
    def look(self, atlas: Tensor, foreground: Tensor, sight: Sight, codes: Tensor) -> tuple[Tensor, Tensor]:
        """Return what the boxes `codes` (B, K, 4) show, (B, 6, K, M), and how surely that is the target, (B, K, M).

        `foreground` (B, 1, H / 2, W / 2) is 1 where the frame differs from its background.
        """
        x, y = self._grid(codes)
        across, down = torch.broadcast_tensors(x.unsqueeze(2) / 2, y.unsqueeze(3) / 2)
        moving = sample_points(foreground, across.flatten(1), down.flatten(1)).view_as(sight.inside)
        worth = sight.inside * sight.clear * (self.still_worth + (1 - self.still_worth) * moving)
        return sample_atlas(atlas, sight.levels, x.unsqueeze(2), y.unsqueeze(2), True).squeeze(3), worth

    @torch.jit.export
    def unknown(self, templates: Templates) -> Tensor:
        """Return the share (B, K) of each target that has not been in view yet."""
        return ((1 - templates.known / self.still_worth).relu() * self.focus).sum(2) / self.focus.sum()

    @torch.jit.export
    def discover(self, templates: Templates, looks: Tensor, worth: Tensor, rate: Tensor) -> Templates:
        """Where the `looks` are `worth` more than what a point holds, go `rate` (B, K) of the way to them."""
        gain = (worth - templates.known).relu() * rate.unsqueeze(2)
        known = templates.known + gain
        share = (gain / (known + 1e-6)).unsqueeze(1)
        first, recent = templates.first.lerp(looks, share), templates.recent.lerp(looks, share)
        return Templates(first, recent, templates.errors, known, templates.usual)

    @torch.jit.export
    def judge(self, templates: Templates, sight: Sight, looks: Tensor) -> tuple[Tensor, Tensor]:
        """Return how far `looks` are from the first ones, and how much moves in them, each (B, K) in [0, 1]."""
        weights = self.focus * sight.inside * templates.known + 1e-9
        weights = weights / weights.sum(2, keepdim=True)
        return (self._errors(looks, templates.first) * weights).sum(2), (looks[:, 2].abs() * weights).sum(2)

    @torch.jit.export
    def learn(
        self, templates: Templates, sight: Sight, looks: Tensor, trust: Tensor, least: Tensor, share: Tensor, dt: Tensor
    ) -> Templates:
        """Take in the `looks` as far as they have `trust` (B, K)."""
        seen = sight.inside * sight.clear
        look_rate = (-(-dt / self.look_memory).expm1() * trust).unsqueeze(2) * seen
        error_rate = -(-dt / self.error_memory).expm1().unsqueeze(2) * seen
        return Templates(
            templates.first,
            templates.recent.lerp(looks, look_rate.unsqueeze(1)),
            templates.errors.lerp(self._errors(looks, self._blend(templates)), error_rate),
            templates.known,
            templates.usual.lerp(least, -(-dt / self.usual_memory).expm1() * share),
        )

    @torch.jit.export
    def forget(self, templates: Templates, slots: Tensor) -> Templates:
        """Clear the `slots` (B, K) for someone new."""
        errors = templates.errors.masked_fill(slots.unsqueeze(2), self.first_error)
        usual = templates.usual.masked_fill(slots, self.first_error)
        return Templates(templates.first, templates.recent, errors, templates.known * ~slots.unsqueeze(2), usual)

    def _grid(self, codes: Tensor) -> tuple[Tensor, Tensor]:
        x, y, log_width, log_height = codes.unsqueeze(-1).unbind(-2)
        return x + log_width.exp() * self.across, y + log_height.exp() * self.down

    def _blend(self, templates: Templates) -> Tensor:
        return templates.recent + self.first_share * (templates.first - templates.recent)

    def _weights(self, templates: Templates, sight: Sight) -> tuple[Tensor, Tensor]:
        """Return equation 19's weights (B, K, M), and the share of them that is in view."""
        errors = templates.errors if self.adaptive else torch.zeros_like(templates.errors)
        usual = self.focus * (1.001 - errors).pow(self.error_power)
        whole = usual * templates.known.maximum(self.still_worth)
        weights = usual * templates.known * sight.inside * sight.clear
        total = weights.sum(2) + 1e-6
        return weights / total.unsqueeze(2), (total / whole.sum(2)).clamp(1e-3, 1.0)

    def _errors(self, looks: Tensor, template: Tensor) -> Tensor:
        """Compare (B, 6, ...) point by point: 0 for the same, and 1 for an opposite gradient and another colour."""
        x, y, t, luma, red, yellow = (looks - template).unbind(1)
        # Half the chord gives the angle between unit vectors. Unlike arccos, it also gives 0 for two flat points.
        half_chord = (x * x).addcmul_(y, y).addcmul_(t, t).add_(1e-6).sqrt_() * 0.499
        colour = (luma * luma).addcmul_(red, red).addcmul_(yellow, yellow)
        angle = half_chord.asin() * (self.gradient_share * (2 / math.pi))
        return angle.addcdiv(colour * (1 - self.gradient_share), colour + self.colour_scale.square())

"""`occupancy`: Hu, Mutlu and Lanz (2013), people from motion edges in calibrated views, with no detector."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.errors import InputError
from torchtrack.features.motion_edges import Background, MotionEdges
from torchtrack.fields import OccupancyMap, Peaks
from torchtrack.filters import random
from torchtrack.filters.particles import ParticleFilter, Particles, moments
from torchtrack.geometry.camera import Camera
from torchtrack.geometry.floor import coverage, watched_area
from torchtrack.geometry.standing import MEAN_HEIGHT, person_boxes, share_in_view
from torchtrack.tensors import add_constants, exportable, scalar
from torchtrack.trackers.occupancy.likelihood import BodyLikelihood
from torchtrack.trackers.occupancy.silhouettes import cover_by_others, draw_silhouettes
from torchtrack.trackers.slots import SlotLifeCycle, Slots
from torchtrack.trackers.step import FloorSlots, RigFrames


@exportable
class OccupancyState(NamedTuple):
    slots: Slots
    particles: Particles  # over x, y, height, relative width, and the velocity's x and y
    presence: Tensor  # (B, K) in [0, 1]: how surely each track's person was there in the last step
    palette: Tensor  # (B, C, 3, K, 3) each person's RGB in each camera, for head, torso and legs
    known: Tensor  # (B, C, K, 3) how well each of those has been seen
    background: Background  # (B, C, ...)
    usual: Tensor  # (B, 1, 6) a new person's state; its height is learned, as a calibration's scale may be off
    area: Tensor  # (B, 4) that the occupancy map covers
    counter: Tensor  # (B,) of the random numbers


class OccupancyTracker(nn.Module):
    """Start tracks at the modes of the occupancy map, and follow them with a hybrid joint-separable particle filter.

    The paper only cites that filter (Lanz 2006), and this form of it is ours. Each person has their own particles.
    They are weighed given the others' marginals, through occlusion in each view and exclusion on the floor; then the
    marginals are renewed and the particles weighed again. Unlike the paper's, the map that starts tracks leaves out
    the edges that tracked people explain, which removes the false modes where their loci cross.

    The cameras must be fixed. The module starts in evaluation mode; in training mode resampling is soft.

    Args:
        particles: For each person.
        rows: Of the working images, to which all frames are scaled.
        columns: The same.
        max_unseen: Seconds for which a lost person keeps their id.
        seed: Of the random numbers.
    """

    uses_boxes = False
    usual_body: Tensor
    start_spread: Tensor

    def __init__(
        self, particles: int = 128, rows: int = 192, columns: int = 256, max_unseen: float = 1.5, seed: int = 0
    ) -> None:
        super().__init__()
        if min(particles, rows // 16, columns // 16) < 1:
            raise InputError("occupancy needs a particle or more, and 16 or more rows and columns")
        self.particles, self.rows, self.columns, self.seed = particles, rows, columns, seed
        self.motion_edges = MotionEdges()
        self.occupancy = OccupancyMap()
        self.peaks = Peaks(count=3)
        self.likelihood = BodyLikelihood()
        self.filter = ParticleFilter()
        self.life_cycle = SlotLifeCycle(max_unseen)
        add_constants(self, usual_body=[0, 0, MEAN_HEIGHT, 1, 0, 0], start_spread=[0.12, 0.12, 0.13, 0.08, 0.7, 0.7])
        # Standard deviations that the state gains in a second, and the seconds in which it returns to the usual.
        self.diffusion = nn.Parameter(torch.tensor([0.2, 0.2, 0.05, 0.06, 1.0, 1.0]))
        self.persistence = nn.Parameter(torch.tensor([10.0, 5.0, 3.0, 3.0]))
        self.sharpness = scalar(5.0)
        self.exclusion = scalar(15.0)
        self.personal_variance = scalar(0.05)
        self.palette_memory = scalar(2.0)
        # The log-odds that a track is on a person, from its shape score for each camera; and that a mode is one.
        self.quality_bias = scalar(-1.6)
        self.view_prior = scalar(1.0)
        self.quality_weight = scalar(12.0)
        self.ghost_weight = scalar(50.0)
        self.support_weight = scalar(2.5)
        self.mode_bias = scalar(-4.5)
        self.mode_weight = scalar(4.0)
        self.eval()

    @torch.jit.export
    def init_state(self, cameras: Camera, slots: int = 8) -> OccupancyState:
        """Return the state of rigs with these `cameras` (B, C) that have seen nothing, with room for `slots` tracks."""
        batch, views, like = cameras.size.size(0), cameras.size.size(1), self.usual_body
        log_weights = like.new_zeros(batch, slots, self.particles).log_softmax(2)
        return OccupancyState(
            self.life_cycle.init_state(batch, slots),
            Particles(like.repeat(batch, slots, self.particles, 1), log_weights),
            like.new_zeros(batch, slots),
            like.new_zeros(batch, views, 3, slots, 3),
            like.new_zeros(batch, views, slots, 3),
            Background(like.new_zeros(batch, views, 3, self.rows, self.columns), like.new_zeros(batch, views, 1, 1, 1)),
            like.repeat(batch, 1, 1),
            watched_area(cameras),
            like.new_zeros(batch).long() + 1_000_003 * self.seed,
        )

    def forward(self, state: OccupancyState, observation: RigFrames) -> tuple[OccupancyState, FloorSlots]:
        cameras, active, images, dt = observation
        dt, rig = dt.clamp_min(1e-4).view(-1, 1, 1), [active.size(0), active.size(1)]
        background = Background(state.background.image.flatten(0, 1), state.background.age.flatten(0, 1))
        moving, edges = self.motion_edges(background, images.flatten(0, 1))
        edges = edges * active.view(-1, 1, 1, 1)
        nearness = (3 * F.avg_pool2d(F.avg_pool2d(edges, [1, 5], [1, 1], [0, 2]), [3, 1], [1, 1], [1, 0])).clamp_max(
            1.0
        )

        # Move everyone's particles, and weigh them twice: given the others' predictions, then given their posteriors.
        slots = self.life_cycle.age(state.slots, dt)
        alive = ~slots.free.squeeze(1)
        prior = self._move(state.particles, state.usual, dt.unsqueeze(3), state.counter)
        bodies = prior.states[..., :4]
        samples = self.likelihood.sample(
            cameras, active, bodies, images, moving.unflatten(0, rig), nearness.unflatten(0, rig)
        )
        posterior, presence = prior, state.presence * alive
        quality, colours, shares = presence, state.palette.unsqueeze(5), state.known.unsqueeze(4)
        for _ in range(2):
            mean, variance = moments(posterior)
            silhouettes, feet = self._draw(cameras, mean, variance)
            others = cover_by_others(silhouettes, feet, presence)
            outline, motion, colour, colours, shares = self.likelihood(samples, others, state.palette, state.known)
            crowding = self._crowding(bodies[..., :2], mean, variance, presence)
            posterior = self.filter.weigh(
                prior, self.sharpness * (outline + motion + colour) - self.exclusion * crowding
            )
            weights = posterior.log_weights.exp() / (samples.seen.mean(3).sum(1) + self.view_prior)
            outline, motion = (weights * outline).sum(2), (weights * motion).sum(2)
            # Where someone has left the background there is motion but no outline.
            quality = (
                self.quality_bias
                + self.quality_weight * (outline + motion)
                - self.ghost_weight * F.softplus(-0.07 - outline, 50.0)
            )
        mean, variance = moments(posterior)
        # Beyond the area too few cameras see a track, and it could cling to anyone on its line of sight.
        beyond = torch.maximum(state.area[:, None, :2] - mean[..., :2], mean[..., :2] - state.area[:, None, 2:])
        quality = quality - 20 * beyond.relu().sum(2)
        found = alive & (quality > 0)
        presence = (quality + slots.evidence.squeeze(1).clamp_max(1.0)).sigmoid() * alive
        palette, known = self._learn_colours(
            state, colours, shares, posterior.log_weights.exp() * presence.unsqueeze(2), dt
        )

        # Start tracks at the modes of what is left unexplained.
        covered = (self._draw(cameras, mean, variance)[0] * presence[:, None, :, None, None]).sum(2)
        covered = F.interpolate((2.5 * covered).clamp_max(1.0), [self.rows, self.columns], mode="bilinear")
        unexplained = edges.view_as(covered) * (1 - covered)
        modes, heights = self.peaks(
            self.occupancy(cameras, state.area, moving.view_as(covered), unexplained), state.area
        )
        seen_by = (coverage(cameras, modes) * active.unsqueeze(2)).sum(1)
        newcomers = (self.mode_bias + self.mode_weight * heights / seen_by.clamp_min(1.0).sqrt()).clamp_max(-0.5)
        births = self.life_cycle.admit(slots, newcomers.unsqueeze(2)).to(mean.dtype).transpose(1, 2)
        born = births.sum(2) > 0
        support = torch.where(born, (births * newcomers.unsqueeze(1)).sum(2), self.support_weight * (quality - 1))
        slots = self.life_cycle(slots, dt, (found | born).unsqueeze(1), support.unsqueeze(1))
        start = state.usual + F.pad(births @ modes, [0, 4])
        fresh = start.unsqueeze(2) + self.start_spread * random.normal(state.counter, 2, prior.states)
        kept = self.filter.resample(posterior, random.uniform(state.counter, 1, presence))
        states = torch.where(born[..., None, None], fresh, kept.states)
        particles = Particles(states, kept.log_weights.masked_fill(born.unsqueeze(2), 0.0).log_softmax(2))
        mean = torch.where(born.unsqueeze(2), start, mean)

        elapsed = (dt.squeeze(2) * active).view(-1, 1, 1, 1)
        image, age = self.motion_edges.learn(background, images.flatten(0, 1), covered.view_as(edges), elapsed)
        background = Background(image.unflatten(0, rig), age.unflatten(0, rig))
        sure = presence.square() * dt.squeeze(2)
        taller = (sure * (mean[..., 2] - state.usual[..., 2])).sum(1, True) / (sure.sum(1, True) + 5.0)
        usual = state.usual + F.pad(taller, [2, 3]).unsqueeze(1)
        known = known.masked_fill(born[:, None, :, None], 0.0)
        new_state = OccupancyState(
            slots, particles, presence, palette, known, background, usual, state.area, state.counter + 1
        )
        return new_state, self._report(cameras, active, slots, mean, found, born, quality * alive)

    def _move(self, particles: Particles, usual: Tensor, dt: Tensor, counter: Tensor) -> Particles:
        """The paper's Gaussian motion model, here with a velocity so that it serves low frame rates too."""
        noise = self.diffusion * dt.sqrt() * random.normal(counter, 0, particles.states)
        usual = usual[:, None, :, 2:]
        rest = usual + (particles.states[..., 2:] - usual) * torch.exp(-dt / self.persistence) + noise[..., 2:]
        place = particles.states[..., :2] + rest[..., 2:] * dt + noise[..., :2]
        return Particles(torch.cat([place, rest], 3), particles.log_weights)

    def _draw(self, cameras: Camera, mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        spread = (variance[..., :2].mean(2) + 1e-6).sqrt()
        return draw_silhouettes(cameras, mean[..., :3], spread, self.rows // 8, self.columns // 2)

    def _crowding(self, places: Tensor, mean: Tensor, variance: Tensor, presence: Tensor) -> Tensor:
        """Return the expected overlap (B, K, P) of each particle with the other people: the exclusion prior."""
        reach = self.personal_variance + variance[..., :2].mean(2)
        distance = (places.unsqueeze(3) - mean[:, None, None, :, :2]).square().sum(4) / reach[:, None, None]
        others = 1 - torch.eye(mean.size(1), device=mean.device, dtype=mean.dtype)
        weights = others * (presence * self.personal_variance / reach).unsqueeze(1)
        return (torch.exp(-0.5 * distance.clamp_max(60.0)) * weights.unsqueeze(2)).sum(3)

    def _learn_colours(
        self, state: OccupancyState, colours: Tensor, shares: Tensor, weights: Tensor, dt: Tensor
    ) -> tuple[Tensor, Tensor]:
        weights = shares.square() * weights[:, None, :, None]
        seen = weights.sum(4)
        observed = (colours * weights.unsqueeze(2)).sum(5) / (seen.unsqueeze(2) + 1e-6)
        rate = -torch.expm1(-dt / self.palette_memory).unsqueeze(3) * seen
        known = state.known + (1 - state.known) * (4 * rate).clamp_max(1.0)
        # The first sight of a colour counts whole.
        return state.palette.lerp(observed, (rate / (rate + state.known * (1 - rate) + 1e-6)).unsqueeze(2)), known

    def _report(
        self, cameras: Camera, active: Tensor, slots: Slots, mean: Tensor, found: Tensor, born: Tensor, quality: Tensor
    ) -> FloorSlots:
        boxes, in_front = person_boxes(cameras, mean[:, None, :, :3])
        reported = slots.confirmed.squeeze(1) & (quality > -2)
        shown = reported.unsqueeze(1) & active.unsqueeze(2) & (share_in_view(cameras, boxes, in_front) > 0.5)
        places, no_detection = mean[..., :2], torch.full_like(shown, -1, dtype=torch.long)
        confidence = slots.evidence.squeeze(1).sigmoid()
        ids = slots.ids.squeeze(1)
        return FloorSlots(
            ids,
            places,
            mean[..., 4:],
            confidence,
            reported,
            born,
            found | born,
            places,
            quality,
            boxes,
            no_detection,
            shown,
            None,
        )

"""The `crowd` method's step. Inside it, lengths are in the working image's pixels."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchtrack.errors import InputError
from torchtrack.features.space_time import to_grey
from torchtrack.filters import Assignment, ParticleFilter, Particles
from torchtrack.filters.particles import moments
from torchtrack.filters.random import uniform
from torchtrack.geometry.boxes import decode_boxes, encode_boxes, pairwise_iou
from torchtrack.models.crowd import CrowdModel, Outlook
from torchtrack.tensors import add_constants, exportable, scalar
from torchtrack.trackers.crowd.atlas import make_atlas
from torchtrack.trackers.crowd.template import Sight, TemplateLikelihood, Templates
from torchtrack.trackers.crowd.transition import CrowdTransition
from torchtrack.trackers.slots import SlotLifeCycle, Slots
from torchtrack.trackers.step import FrameObservation, FrameStep, SlotTracks


@exportable
class Targets(NamedTuple):
    codes: Tensor  # (B, K, 4) the posterior's mean: centre x, centre y, log width, log height
    velocity: Tensor  # (B, K, 2) pixels a second
    age: Tensor  # (B, K) seconds
    confidence: Tensor  # (B, K) in (0, 1]; less while the target is unlike itself
    entered: Tensor  # (B, K) the largest share of the box that has been in the frame
    cut: Tensor  # (B, K) bool: its first box was cut at the frame's side, so all its boxes are


@exportable
class CrowdState(NamedTuple):
    slots: Slots
    particles: Particles
    targets: Targets
    templates: Templates
    outlook: Outlook
    previous: Tensor  # (B, 1, rows, columns) the last frame, grey
    frames: Tensor  # (B,) so far; it also counts the random numbers


class CrowdTracker(FrameStep):
    """Follow each target with a particle filter whose priors come from the crowd's predicted motion patterns.

    The paper's targets are chosen by a user, and never end. Here a detector may start them, and then also corrects
    them. A target ends once it has mostly left the frame, or has been lost for a while: it is unlike its first look,
    and either nothing moves in its box or it is quite unlike it.

    The camera must be fixed. The module starts in evaluation mode; in training mode its hard choices are soft.

    Args:
        model: Of the scene's motion. Without one, targets keep their own velocity.
        given_starts: Every box starts a target. Otherwise boxes are a detector's, and may be of known people.
        particles: For each target.
        max_unseen: Seconds after which a lost target ends.
        learned_prior: Move particles by the predicted flow.
        adaptive_likelihood: Adapt the weights of the template's points, and the likelihood's variance.
        seed: Of the random numbers.
    """

    __jit_unused_properties__ = ["rows", "columns"]  # noqa: RUF012
    fixed_camera = True
    trunk: Tensor

    def __init__(
        self,
        model: CrowdModel | None = None,
        given_starts: bool = False,
        particles: int = 100,
        max_unseen: float = 2.0,
        learned_prior: bool = True,
        adaptive_likelihood: bool = True,
        seed: int = 0,
    ) -> None:
        super().__init__()
        if particles < 1:
            raise InputError("crowd needs a particle or more")
        self.given_starts, self.particles, self.learned_prior, self.seed = given_starts, particles, learned_prior, seed
        self.model = CrowdModel() if model is None else model
        self.transition = CrowdTransition()
        self.likelihood = TemplateLikelihood(adaptive_likelihood)
        self.filter = ParticleFilter()
        self.assignment = Assignment(refinements=0, rounds=2)
        self.life_cycle = SlotLifeCycle(max_unseen)
        # Where the crowd's pattern is read, from the box's centre in shares of its size.
        add_constants(self, trunk=[[0.17 * x, 0.17 * y - 0.2] for x in (-1, 0, 1) for y in (-1, 0, 1)])
        self.first_velocity = scalar(0.7)  # as a share of the flow
        self.velocity_memory = scalar(0.14)  # seconds
        self.velocity_doubt = scalar(0.5)
        self.detection_gain = scalar(0.6)
        self.birth_bias = scalar(-1.8)
        # Distances from the first look, and the share of motion in a box, that tell whether a target is lost.
        self.alike, self.unlike, self.least_motion = 0.45, 0.7, 0.06
        self.eval()

    @property
    def rows(self) -> int:  # type: ignore[override]
        return self.model.rows

    @property
    def columns(self) -> int:  # type: ignore[override]
        return self.model.columns

    def check_size(self, width: int, height: int) -> None:
        self.model.check_size(width, height)

    @torch.jit.export
    def init_state(self, batch: int, slots: int = 32) -> CrowdState:
        """Return the state of `batch` streams that have seen nothing, each with room for `slots` targets."""
        zeros = self.trunk.new_zeros(batch, slots)
        codes, velocity = zeros.new_zeros(batch, slots, 4), zeros.new_zeros(batch, slots, 2)
        log_weights = zeros.new_zeros(batch, slots, self.particles).log_softmax(2)
        return CrowdState(
            self.life_cycle.init_state(batch, slots),
            Particles(zeros.new_zeros(batch, slots, self.particles, 5), log_weights),
            Targets(codes, velocity, zeros, zeros + 1, zeros.clone(), zeros > 0),
            self.likelihood.init_state(batch, slots),
            self.model.init_state(batch),
            zeros.new_zeros(batch, 1, self.model.rows, self.model.columns),
            zeros.new_zeros(batch).long(),
        )

    def forward(self, state: CrowdState, observation: FrameObservation) -> tuple[CrowdState, SlotTracks]:
        boxes, scores, dt, images, full_size, active, detecting = observation
        if boxes.size(1) == 0:  # reductions need something to reduce
            boxes, scores = boxes.new_zeros(dt.size(0), 1, 4), scores.new_zeros(dt.size(0), 1)
        size, counter = [self.model.columns, self.model.rows], state.frames + 1_000_003 * self.seed
        zoom = torch.stack([full_size[:, 0] / size[0], full_size[:, 1] / size[1]], 1).repeat(1, 2).unsqueeze(1)
        boxes, scores = boxes / zoom, scores * active.unsqueeze(1)

        # Watch the frame. Without one, time passes and nothing is seen.
        grey, watching = to_grey(images), active & (state.frames > 0)
        previous = torch.where(watching.view(-1, 1, 1, 1), state.previous, grey)
        outlook = self.model(state.outlook, previous, grey, dt * watching)
        atlas = make_atlas(previous, grey, images, dt)
        dt = dt.clamp(1e-4, 1.0).unsqueeze(1)
        slots = self.life_cycle.age(state.slots, observation.dt.view(-1, 1, 1))
        alive, old = ~slots.free.squeeze(1), state.targets

        # Move the particles by the pattern that was predicted for this frame, and weigh them.
        predicted = self.model.predicted(state.outlook)
        flow, covariance, change, known = self._priors(predicted, old.codes)
        moved = self.transition(state.particles.states, old.velocity, flow, covariance, known, dt, counter)
        expected = torch.cat([old.codes[..., :2] + old.velocity * dt.unsqueeze(2), old.codes[..., 2:]], 2)
        sight = self.likelihood.sight(expected, old.confidence * alive, size)
        sight = Sight(sight.levels, sight.inside * active.view(-1, 1, 1), sight.clear)
        log_likelihood, least, share = self.likelihood(state.templates, atlas, sight, moved[..., :4], change, dt)
        posterior = self.filter.weigh(Particles(moved, state.particles.log_weights), log_likelihood)
        codes = moments(posterior)[0][..., :4]
        confidence = self.likelihood.surprise(state.templates, least).pow(-self.likelihood.surprise_doubt)
        trust = confidence * share.pow(self.likelihood.hidden_doubt)
        age = old.age + dt
        rate = torch.maximum(-(-dt / self.velocity_memory).expm1(), dt / (age + 0.15)) * trust.pow(self.velocity_doubt)
        velocity = old.velocity.lerp((codes - old.codes)[..., :2] / dt.unsqueeze(2), rate.unsqueeze(2))

        # Boxes correct the targets that they are of, and start new ones.
        pairs, births, quality = self._assign(slots, codes, boxes, scores)
        born, matched = births.sum(1) > 0.5, pairs.sum(1) > 0.5
        widened, cut = _widen_cut(boxes, size[0])
        box_codes = encode_boxes(widened.transpose(1, 2)).transpose(1, 2)
        pull = (pairs * scores.unsqueeze(2) * self.detection_gain + births).transpose(1, 2)
        shift = pull @ box_codes - pull.sum(2, keepdim=True) * codes
        codes = codes + shift
        states, log_weights = self.filter.resample(posterior, uniform(counter, 2, share))
        fresh = (born | ~alive)[..., None, None]
        growth = states[..., 4:] * ~fresh
        states = torch.cat([torch.where(fresh, codes.unsqueeze(2), states[..., :4] + shift.unsqueeze(2)), growth], 3)
        particles = Particles(states, (log_weights * ~fresh.squeeze(3)).log_softmax(2))
        flow, _, _, known = self._priors(predicted, codes)
        first_velocity = self.first_velocity * flow * (known & born).unsqueeze(2)
        velocity = torch.where(fresh.squeeze(3), first_velocity, velocity)

        # Learn the targets' looks.
        confidence = confidence.masked_fill(born | matched, 1.0)
        sight = self.likelihood.sight(codes, confidence * (alive | born), size)
        sight = Sight(sight.levels, sight.inside * active.view(-1, 1, 1), sight.clear)
        looks = self.likelihood.look(atlas, sight, codes)
        templates = self.likelihood.forget(state.templates, born)
        templates = self.likelihood.learn(
            templates, sight, looks, trust.maximum(pairs.sum(1)), least, share * ~born, dt
        )
        strangeness, motion = self.likelihood.judge(templates, sight, looks)

        # End those who have left or are lost.
        tracked = decode_boxes(codes.transpose(1, 2)).transpose(1, 2)
        clipped = torch.stack([tracked[..., index].clamp(0, size[index % 2]) for index in range(4)], 2)
        inside = (clipped[..., 2:] - clipped[..., :2]).prod(2) / codes[..., 2:].sum(2).exp()
        entered = inside.maximum(old.entered * ~born)
        alike, moving = strangeness < self.alike, motion > self.least_motion
        if self.given_starts:
            followed = alike | (moving & (strangeness < self.unlike))
        else:  # what stands still must be detected now and then, or a false alarm would stay for good
            followed = alike & moving & slots.confirmed.squeeze(1)
        seen = born | matched | (followed & alive)
        taken = pairs + births
        quality = (taken * quality.unsqueeze(2)).sum(1)
        judged = (detecting & active).view(-1, 1, 1)
        support = torch.where(born, quality + self.birth_bias, 2 * quality)
        slots = self.life_cycle(slots, dt.unsqueeze(2) * judged, seen.unsqueeze(1), support.unsqueeze(1))
        left = (inside < 0.35 * entered).unsqueeze(1)
        slots = Slots(
            slots.free | left, slots.confirmed & ~left, slots.ids * ~left, slots.evidence, slots.unseen, slots.last_id
        )

        cut = torch.where(born, (births * cut.unsqueeze(2)).sum(1) > 0.5, old.cut)
        targets = Targets(codes, velocity, age * ~born, confidence, entered, cut)
        patient = self.life_cycle.max_unseen if self.given_starts else self.life_cycle.max_unseen / 5
        tracks = SlotTracks(
            slots.ids.squeeze(1),
            torch.where(cut.unsqueeze(2), clipped, tracked) * zoom,
            confidence * (1 - strangeness),
            taken.argmax(1).masked_fill(~(born | matched), -1),
            (slots.confirmed & (slots.unseen <= patient)).squeeze(1),
            born,
            quality,
            torch.zeros_like(full_size),
            None,
            None,
        )
        previous = torch.where(active.view(-1, 1, 1, 1), grey, state.previous)
        return CrowdState(slots, particles, targets, templates, outlook, previous, state.frames + active.long()), tracks

    def _priors(self, predicted: Tensor, codes: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Read the `predicted` patterns on each target's trunk.

        Returns:
            The flow (B, K, 2) in pixels a second, its covariance, the temporal gradient's variance (B, K) in squared
            heights a second, and whether the flow is of use (B, K).
        """
        centre, extent = codes[..., :2].unsqueeze(2), codes[..., 2:].exp().unsqueeze(2)
        patterns = self.model.at(predicted, (centre + extent * self.trunk).flatten(1, 2))
        pattern, fps = patterns.unflatten(1, [codes.size(1), self.trunk.size(0)]).mean(2), self.model.fps
        flow, covariance = self.model.flow(pattern)
        change = (pattern[..., 8] - pattern[..., 2].square()).relu() * (fps / extent[:, :, 0, 1]).square()
        textured = pattern[..., 3] + pattern[..., 6] > 1e-3
        return flow * fps, covariance * (fps * fps), change, textured if self.learned_prior else textured & ~textured

    def _assign(self, slots: Slots, codes: Tensor, boxes: Tensor, scores: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the weights (B, D, K) with which boxes continue targets and start them, and their log-odds (B, D)."""
        quality = scores.clamp(0.01, 0.99).logit().masked_fill(scores <= 0, -1e4)
        if self.given_starts:
            quality = torch.where(scores > 0, self.life_cycle.most_evidence, quality)
            births = self.life_cycle.admit(slots, quality.unsqueeze(2)).to(codes.dtype)
            return torch.zeros_like(births), births, quality
        overlap = pairwise_iou(boxes, decode_boxes(codes.transpose(1, 2)).transpose(1, 2)) * ~slots.free
        pairs = self.assignment((10 * (overlap - 0.25)).masked_fill(slots.free | (scores <= 0).unsqueeze(2), -1e4))
        known = (pairs.sum(2) > 0.5) | (overlap.amax(2) > 0.5)
        births = self.life_cycle.admit(slots, (quality + self.birth_bias).masked_fill(known, -1e4).unsqueeze(2))
        return pairs, births.to(codes.dtype), quality


def _widen_cut(boxes: Tensor, frame_width: int, aspect: float = 0.35) -> tuple[Tensor, Tensor]:
    """Give back their width to `boxes` (B, D, 4) that end at the frame's side and are too narrow for a person.

    Also return which those are. Such a box would else stay on the shoulder that came in first.
    """
    left, top, right, bottom = boxes.unbind(2)
    lacking = (aspect * (bottom - top) - (right - left)).relu()
    before, after = lacking * (left.abs() <= 1), lacking * ((right - frame_width).abs() <= 1)
    return torch.stack([left - before, top, right + after, bottom], 2), before + after > 0

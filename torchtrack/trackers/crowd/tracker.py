"""The `crowd` method's step. Inside it, lengths are in the working image's pixels."""

import torch
import torch.nn.functional as F
from torch import Tensor

from torchtrack.errors import InputError
from torchtrack.features.motion_edges import Background, RunningMedian
from torchtrack.features.space_time import halve, to_grey
from torchtrack.filters import Assignment, ParticleFilter, Particles
from torchtrack.filters.particles import moments
from torchtrack.filters.random import uniform
from torchtrack.geometry.boxes import decode_boxes, encode_boxes, pairwise_iou
from torchtrack.models.crowd import CrowdModel, Outlook
from torchtrack.tensors import add_constants, scalar
from torchtrack.trackers.crowd.atlas import make_atlas
from torchtrack.trackers.crowd.presence import ForegroundFit
from torchtrack.trackers.crowd.state import CrowdState, CrowdTargets, FrameView
from torchtrack.trackers.crowd.template import Sight, TemplateLikelihood
from torchtrack.trackers.crowd.transition import CrowdTransition
from torchtrack.trackers.slots import SlotLifeCycle, Slots
from torchtrack.trackers.step import FrameObservation, FrameStep, SlotTracks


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
        self.median, self.fit = RunningMedian(), ForegroundFit()
        self.filter = ParticleFilter()
        self.assignment = Assignment(refinements=0, rounds=2)
        self.life_cycle = SlotLifeCycle(max_unseen)
        # Where the crowd's pattern is read, from the box's centre in shares of its size.
        add_constants(self, trunk=[[0.17 * x, 0.17 * y - 0.2] for x in (-1, 0, 1) for y in (-1, 0, 1)])
        self.first_velocity = scalar(0.23)  # as a share of the flow
        self.first_measured = scalar(0.45)  # and of the motion that the frame shows there
        self.blind_gain = scalar(0.13)  # how fast a target of unknown looks takes on that motion
        self.velocity_memory = scalar(0.11)  # seconds
        self.velocity_doubt = scalar(0.54)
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
        blank = zeros.new_zeros(batch, 1, self.model.rows, self.model.columns)
        return CrowdState(
            self.life_cycle.init_state(batch, slots),
            Particles(zeros.new_zeros(batch, slots, self.particles, 5), log_weights),
            CrowdTargets(codes, velocity, zeros, zeros + 1, zeros.clone(), zeros > 0, zeros.clone()),
            self.likelihood.init_state(batch, slots),
            self.model.init_state(batch),
            self.model.background(batch),
            blank,
            zeros.new_zeros(batch).long(),
        )

    def forward(self, state: CrowdState, observation: FrameObservation) -> tuple[CrowdState, SlotTracks]:
        boxes, scores, dt, _, full_size, active, detecting = observation
        if boxes.size(1) == 0:  # reductions need something to reduce
            boxes, scores = boxes.new_zeros(dt.size(0), 1, 4), scores.new_zeros(dt.size(0), 1)
        size = torch.stack([torch.full_like(dt, self.model.columns), torch.full_like(dt, self.model.rows)], 1)
        zoom, counter = (full_size / size).repeat(1, 2).unsqueeze(1), state.frames + 1_000_003 * self.seed
        slots = self.life_cycle.age(state.slots, dt.view(-1, 1, 1))
        alive, dt = ~slots.free.squeeze(1), dt.clamp(1e-4, 1.0).unsqueeze(1)
        view, outlook, background, previous = self._watch(state, observation, size)
        posterior, targets, least, share = self._follow(state, view, alive, dt, counter)

        # Boxes correct the targets that they are of, and start new ones.
        boxes, scores = boxes / zoom, scores * active.unsqueeze(1)
        pairs, births, quality = self._assign(slots, targets.codes, boxes, scores)
        born, matched, taken = births.sum(1) > 0.5, pairs.sum(1) > 0.5, pairs + births
        widened, cut = _widen_cut(boxes, self.model.columns)
        pull = (pairs * scores.unsqueeze(2) * self.detection_gain + births).transpose(1, 2)
        shift = pull @ encode_boxes(widened.transpose(1, 2)).transpose(1, 2) - pull.sum(2, True) * targets.codes
        codes = (targets.codes + shift) * (alive | born).unsqueeze(2)
        particles = self.filter.resample(posterior, uniform(counter, 2, share))
        particles = _restarted(particles, shift, codes, born | ~alive)
        velocity = torch.where(
            born.unsqueeze(2), self._first_velocity(view, codes), targets.velocity * alive[..., None]
        )

        # Learn the targets' looks.
        confidence = targets.confidence.masked_fill(born | matched, 1.0)
        sight = self.likelihood.sight(codes, confidence * (alive | born), view.size)
        looks, worth = self.likelihood.look(view.atlas, view.foreground, sight, codes)
        discovery = (-(-dt / self.likelihood.discovery_time).expm1() * confidence).masked_fill(born, 1.0)
        templates = self.likelihood.discover(self.likelihood.forget(state.templates, born), looks, worth, discovery)
        trust = self._trust(targets.confidence, share).maximum(pairs.sum(1))
        templates = self.likelihood.learn(templates, sight, looks, trust, least, share * ~born, dt)

        # End those who are lost or have left.
        strangeness, motion = self.likelihood.judge(templates, sight, looks)
        seen = born | matched | (self._followed(slots, sight, strangeness, motion) & alive & active.unsqueeze(1))
        quality = (taken * quality.unsqueeze(2)).sum(1)
        support = torch.where(born, quality + self.birth_bias, 2 * quality)
        judged = dt.unsqueeze(2) * (detecting & active).view(-1, 1, 1)
        slots = self.life_cycle(slots, judged, seen.unsqueeze(1), support.unsqueeze(1))
        tracked = decode_boxes(codes.transpose(1, 2)).transpose(1, 2)
        clipped = tracked.relu().minimum(size.repeat(1, 2).unsqueeze(1))
        inside = (clipped[..., 2:] - clipped[..., :2]).prod(2) / codes[..., 2:].sum(2).exp()
        entered = inside.maximum(targets.entered * ~born)
        # Whoever has hardly come in may waver at the border before they do.
        slots = _without(slots, (inside < 0.35 * entered * (entered > 0.6)).unsqueeze(1))

        cut = torch.where(born, (births * cut.unsqueeze(2)).sum(1) > 0.5, targets.cut)
        targets = CrowdTargets(codes, velocity, targets.age * ~born, confidence, entered, cut, targets.distinct * ~born)
        patience = self.life_cycle.max_unseen if self.given_starts else self.life_cycle.max_unseen / 5
        tracks = SlotTracks(
            slots.ids.squeeze(1),
            torch.where(cut.unsqueeze(2), clipped, tracked) * zoom,
            confidence * (1 - strangeness),
            taken.argmax(1).masked_fill(~(born | matched), -1),
            (slots.confirmed & (slots.unseen <= patience)).squeeze(1),
            born,
            quality,
            torch.zeros_like(full_size),
            None,
            None,
        )
        frames = state.frames + active.long()
        return CrowdState(slots, particles, targets, templates, outlook, background, previous, frames), tracks

    def _watch(
        self, state: CrowdState, observation: FrameObservation, size: Tensor
    ) -> tuple[FrameView, Outlook, Background, Tensor]:
        """Return what the frame shows, and what is kept of it. Without a frame, time passes and nothing is seen."""
        images, dt, active = observation.images, observation.dt, observation.active
        grey, paired = to_grey(images), active & (state.frames > 0)
        previous = torch.where(paired.view(-1, 1, 1, 1), state.previous, grey)
        outlook = self.model(state.outlook, previous, grey, dt * paired)
        small, passed = halve(images), (dt.clamp(1e-4, 1.0) * active).view(-1, 1, 1, 1)
        view = FrameView(
            make_atlas(previous, grey, images, dt),
            self.median.moving(state.background, small),
            self.model.predicted(state.outlook),
            outlook.latest,
            paired.unsqueeze(1),
            size * active.unsqueeze(1),
        )
        background = self.median.learn(state.background, small, torch.zeros_like(passed), passed)
        return view, outlook, background, torch.where(active.view(-1, 1, 1, 1), grey, state.previous)

    def _follow(
        self, state: CrowdState, view: FrameView, alive: Tensor, dt: Tensor, counter: Tensor
    ) -> tuple[Particles, CrowdTargets, Tensor, Tensor]:
        """Move the particles and weigh them (equation 11). The last two results are the likelihood's."""
        before, velocity, age, confidence, entered, cut, distinct = state.targets
        blind = self.blind_gain * self.likelihood.unknown(state.templates).square() * view.paired
        velocity = velocity.lerp(self.flow_at(view.latest, before)[0], blind.unsqueeze(2))
        flow, covariance, change, known = self.flow_at(view.predicted, before)
        moved = self.transition(state.particles.states, velocity, flow, covariance, known, dt, counter)
        expected = before + F.pad(velocity * dt.unsqueeze(2), [0, 2])
        sight = self.likelihood.sight(expected, confidence * alive, view.size)
        log_likelihood, least, share = self.likelihood(state.templates, view.atlas, sight, moved[..., :4], change, dt)

        # The foreground counts for a target in plain view, unless it has shown that it looks like the background.
        clear = (1 - (1 - sight.clear.mean(2)) / self.likelihood.opacity).relu()
        distinct = torch.where(age > 0, distinct, 1 - clear * sight.inside.mean(2))
        fit = self.fit(view.foreground, before, confidence * alive, moved[..., :4], view.size)
        weight = self.fit.weight * (25 * dt).sqrt() * (2 * distinct).clamp_max(1.0) * clear.square() * view.paired
        posterior = self.filter.weigh(
            Particles(moved, state.particles.log_weights), log_likelihood.addcmul(weight.unsqueeze(2), fit)
        )
        filled = (posterior.log_weights.exp() * fit).sum(2)
        distinct = distinct.maximum(filled * clear.square() * view.paired)

        codes, age = moments(posterior)[0][..., :4], age + dt
        confidence = self.likelihood.surprise(state.templates, least).pow(-self.likelihood.surprise_doubt)
        confidence = confidence * ((filled + 0.01) / (0.7 * distinct + 0.01)).clamp(0.01, 1.0)
        rate = torch.maximum(-(-dt / self.velocity_memory).expm1(), dt / (age + 0.15))
        rate = rate * self._trust(confidence, share).pow(self.velocity_doubt)
        velocity = velocity.lerp((codes - before)[..., :2] / dt.unsqueeze(2), rate.unsqueeze(2))
        return posterior, CrowdTargets(codes, velocity, age, confidence, entered, cut, distinct), least, share

    def _trust(self, confidence: Tensor, share: Tensor) -> Tensor:
        return confidence * share.pow(self.likelihood.hidden_doubt)

    def _first_velocity(self, view: FrameView, codes: Tensor) -> Tensor:
        flow, _, _, known = self.flow_at(view.predicted, codes)
        measured = self.flow_at(view.latest, codes)[0] * view.paired.unsqueeze(2)
        return self.first_velocity * flow * known.unsqueeze(2) + self.first_measured * measured

    def _followed(self, slots: Slots, sight: Sight, strangeness: Tensor, motion: Tensor) -> Tensor:
        """Tell which targets are not lost, by the pixels alone."""
        alike, moving = strangeness < self.alike, motion > self.least_motion
        if self.given_starts:
            plausible = (strangeness < self.unlike) | (sight.clear.mean(2) < 0.5)
            return (alike | (moving & plausible)) & (sight.inside.sum(2) > 0)
        # What stands still must be detected now and then, or a false alarm would stay for good.
        return alike & moving & slots.confirmed.squeeze(1)

    def flow_at(self, patterns: Tensor, codes: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Read the tubes' `patterns` on each target's trunk.

        Returns:
            The flow (B, K, 2) in pixels a second, its covariance, the temporal gradient's variance (B, K) in squared
            heights a second, and whether the flow is of use (B, K).
        """
        centre, extent = codes[..., :2].unsqueeze(2), codes[..., 2:].exp().unsqueeze(2)
        patterns = self.model.at(patterns, (centre + extent * self.trunk).flatten(1, 2))
        pattern, fps = patterns.unflatten(1, [codes.size(1), self.trunk.size(0)]).mean(2), self.model.fps
        flow, covariance = self.model.flow(pattern)
        change = (pattern[..., 8] - pattern[..., 2].square()).relu() * (fps / extent[:, :, 0, 1]).square()
        textured = pattern[..., 3] + pattern[..., 6] > 1e-3
        return (
            flow * fps,
            covariance * (fps * fps),
            change,
            textured if self.learned_prior else torch.zeros_like(textured),
        )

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


def _restarted(particles: Particles, shift: Tensor, codes: Tensor, fresh: Tensor) -> Particles:
    """Move the `particles` by `shift` (B, K, 4), or where `fresh` (B, K) put them all on the `codes`."""
    shifted, start = particles.states + F.pad(shift, [0, 1]).unsqueeze(2), F.pad(codes, [0, 1]).unsqueeze(2)
    log_weights = (particles.log_weights * ~fresh.unsqueeze(2)).log_softmax(2)
    return Particles(torch.where(fresh[..., None, None], start, shifted), log_weights)


def _without(slots: Slots, gone: Tensor) -> Slots:
    free, confirmed, ids, evidence, unseen, last_id = slots
    return Slots(free | gone, confirmed & ~gone, ids * ~gone, evidence, unseen, last_id)

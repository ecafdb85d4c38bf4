"""`fusion` in the image plane: the default tracker for a camera without a calibration."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.filters import Assignment, Belief, KalmanFilter
from torchtrack.geometry.boxes import Occlusion, decode_boxes, encode_boxes, to_planes
from torchtrack.tensors import add_constants, column, exportable, scalar
from torchtrack.trackers.appearance import AppearanceMemory, Looks
from torchtrack.trackers.fusion.consensus import ConsensusShift, Pan
from torchtrack.trackers.quality import DetectionQuality, Scene
from torchtrack.trackers.slots import SlotLifeCycle, Slots
from torchtrack.trackers.step import Observation, SlotTracks


@exportable
class FusionState(NamedTuple):
    slots: Slots
    belief: Belief  # over box codes (B, 4, K): centre x, centre y, log width, log height
    looks: Looks
    scene: Scene
    pan: Pan


class FusionTracker(nn.Module):
    """Follow boxes by weighing motion, detection quality, looks and each track's past in one assignment.

    A weak detection gains less than a strong one, so it continues a track only where it fits closely and nothing
    better does: ByteTrack's second pass (Zhang et al. 2022) without its thresholds. Distances are in body heights
    and times in seconds, so one set of parameters serves every resolution and frame rate.

    The module starts in evaluation mode. In training mode the assignment is soft.

    Args:
        max_unseen: Seconds for which a lost person keeps their id.
        report_hidden: Go on reporting a person who is hidden behind others, while their place is still certain.

    >>> tracker = FusionTracker()
    >>> seen = Observation(torch.tensor([[[10.0, 20, 50, 120]]]), torch.tensor([[0.9]]), dt=torch.tensor([0.04]))
    >>> state, tracks = tracker(tracker.init_state(1), seen)
    >>> tracks.ids[tracks.reported]
    tensor([1])
    """

    least_cover: Tensor
    height_powers: Tensor
    one: Tensor
    half_weight: Tensor

    def __init__(self, max_unseen: float = 3.0, report_hidden: bool = True) -> None:
        super().__init__()
        self.quality = DetectionQuality()
        self.motion = KalmanFilter(
            speed=[0.466, 0.0922, 0.0181, 0.0466],
            persistence=[17.0, 6.8, 0.39, 17.0],
            drift=[0.057, 0.042, 0.35, 0.011],
            agility=[1.61, 0.119, 0.01, 0.748],
            start_speed=[1.0, 0.088, 0.19, 0.28],
        )
        self.consensus = ConsensusShift()
        self.appearance = AppearanceMemory()
        self.assignment = Assignment(refinements=0, rounds=2)
        self.life_cycle = SlotLifeCycle(max_unseen)
        self.occlusion = Occlusion()
        least_cover = 0.2 if report_hidden else 2.0
        add_constants(self, least_cover=least_cover, height_powers=[[2], [2], [0], [0]], one=1, half_weight=0.5)

        # The variance of a detection's code, that of a doubtful one, and how it grows for an outlier.
        self.noise = column([0.000441, 0.0013, 0.0256, 0.0013])
        self.doubtful_noise = column([0.00295, 0.00868, 0.172, 0.00868])
        self.outlier_noise = scalar(0.34)
        # The gain of pairing a track with a detection.
        self.gain_bias = scalar(6.2)
        self.gain_distance = column([2.8, 1.2, 0.93, 1.8])
        self.gain_tail = scalar(3.0)
        self.gain_vagueness = scalar(-0.435)
        self.gain_quality = scalar(0.7)
        self.gain_evidence = scalar(0.25)
        self.gain_unseen = scalar(-0.37)
        # The evidence that a match adds, and that a new track starts with.
        self.support_bias = scalar(-0.8)
        self.support_quality = scalar(1.15)
        self.support_gain = scalar(0.6)
        self.birth_bias = scalar(-1.6)
        self.opening_bias = scalar(-0.4)  # until a stream has its first person, nobody is the worse for a guess
        self.birth_quality = scalar(0.75)
        # The log-odds that an undetected person is where the prediction says.
        self.hidden_bias = scalar(-1.0)
        self.hidden_evidence = scalar(0.36)
        self.hidden_cover = scalar(2.7)
        self.hidden_vagueness = scalar(-0.77)
        self.eval()

    @torch.jit.export
    def init_state(self, batch: int, slots: int = 32, embedding_size: int = 0) -> FusionState:
        """Return the state of `batch` streams that have seen nothing, each with room for `slots` tracks."""
        return FusionState(
            self.life_cycle.init_state(batch, slots),
            self.motion.init_state(batch, slots),
            self.appearance.init_state(batch, slots, embedding_size),
            self.quality.init_state(batch),
            self.consensus.init_state(batch),
        )

    def forward(self, state: FusionState, observation: Observation) -> tuple[FusionState, SlotTracks]:
        rows, scores, dt, embeddings, camera_motion, noise_scale = observation
        if rows.size(1) == 0:  # reductions need something to reduce
            rows, scores, embeddings = rows.new_zeros(dt.size(0), 1, 4), scores.new_zeros(dt.size(0), 1), None
        boxes, dt = to_planes(rows), dt.clamp_min(1e-4).view(-1, 1, 1)
        powers = self.height_powers

        # Judge the detections.
        scores = scores.unsqueeze(1)
        scene, quality = self.quality(state.scene, boxes, scores, dt)
        quality = quality.masked_fill(scores.logical_not(), -1e4)
        trust, quality_column, codes = quality.sigmoid(), quality.transpose(1, 2), encode_boxes(boxes)

        # Move the tracks on, and with them the camera.
        slots = self.life_cycle.age(state.slots, dt)
        scale = _scale(state.belief.position, powers)
        position, velocity, position_cov, cross_cov, velocity_cov = self.motion.predict(state.belief, dt, scale)
        camera_shift = state.pan.velocity * dt
        position = (position if camera_motion is None else _warp(position, camera_motion)) + camera_shift
        offsets = codes.unsqueeze(3) - position.unsqueeze(2)
        usual_noise = self.noise * scale
        variance = position_cov + usual_noise
        usual_scale = scene.mean.narrow(1, 2, 1).pow(powers)
        log_trust = quality_column.clamp_max(0.0)
        pan, shift, doubt = self.consensus(state.pan, offsets, variance, slots.confirmed, log_trust, usual_scale, dt)
        belief = Belief(position + shift, velocity, position_cov + doubt, cross_cov, velocity_cov)
        camera_shift = camera_shift + shift
        if camera_motion is not None:
            middle = (codes * trust).sum(2, True) / (trust.sum(2, True) + 1e-6)
            camera_shift = camera_shift + _warp(middle, camera_motion) - middle

        # Pair tracks with detections, and give free slots to the detections that are left.
        variance = variance + doubt
        vagueness = (variance / usual_noise).log().sum(1, True)
        gain = self._gain(slots, (offsets - shift.unsqueeze(3)).square_(), variance, vagueness, quality_column)
        if embeddings is not None:
            gain = gain + self.appearance.compare(state.looks, embeddings)
        pairs = self.assignment(gain)
        birth_bias = torch.where(slots.last_id.logical_not(), self.opening_bias, self.birth_bias)
        newcomers = torch.addcmul(birth_bias, self.birth_quality, quality_column)
        births = self.life_cycle.admit(slots, newcomers.masked_fill(pairs.sum(2, True) > self.half_weight, -1e4))
        taken = pairs.masked_fill(births, 1.0)
        gathered = torch.bmm(torch.cat([codes, quality, trust], 1), taken)
        weight, detections = taken.max(1, True)
        detected = weight > self.half_weight
        if self.training:
            weight = taken.sum(1, True)
            gathered = gathered / weight.clamp_min(1e-6)
        measured, quality, certainty = gathered.split_with_sizes([4, 1, 1], 1)

        # Correct the tracks. A surprising box, such as one cut short by an occlusion, moves its track less.
        born = slots.free & detected
        scale = _scale(measured, powers)
        residual, noise = measured - belief.position, self.doubtful_noise.lerp(self.noise, certainty) * scale
        if noise_scale is not None:
            noise = noise * noise_scale
        surprise = residual * residual / (belief.position_cov + noise)
        belief = self.motion.update(belief, residual, noise.addcmul(noise * self.outlier_noise, surprise), weight)
        belief = self.motion.restart(belief, born, measured, noise, scale)
        looks = state.looks
        if embeddings is not None:
            looks = self.appearance.update(looks, embeddings, pairs, taken - pairs, trust.transpose(1, 2), dt)

        # Weigh the evidence.
        support = torch.addcmul(self.support_bias, self.support_quality, quality)
        support = support.addcmul(self.support_gain, (pairs * gain).sum(1, True))
        slots = self.life_cycle(
            slots, dt, detected, torch.where(born, birth_bias.addcmul(self.birth_quality, quality), support)
        )

        # Report the detected, and those who are surely behind them.
        tracked = decode_boxes(belief.position)
        cover = self.occlusion(tracked, boxes, trust)
        hidden = torch.addcmul(self.hidden_bias, self.hidden_evidence, slots.evidence)
        hidden = hidden.addcmul(self.hidden_cover, cover).addcmul(self.hidden_vagueness, vagueness)
        confidence = torch.where(detected, slots.evidence, hidden).sigmoid()
        reported = slots.confirmed & (detected | ((confidence > self.half_weight) & (cover > self.least_cover)))
        tracks = SlotTracks(
            slots.ids.squeeze(1),
            tracked.transpose(1, 2),
            confidence.squeeze(1),
            detections.masked_fill(~detected, -1).squeeze(1),
            reported.squeeze(1),
            born.squeeze(1),
            quality.squeeze(1),
            camera_shift.narrow(1, 0, 2).squeeze(2),
            None if embeddings is None else torch.bmm(taken.transpose(1, 2), embeddings),
        )
        return FusionState(slots, belief, looks, scene, pan), tracks

    def _gain(self, slots: Slots, squares: Tensor, variance: Tensor, vagueness: Tensor, quality: Tensor) -> Tensor:
        """Return the gain (B, D, K) of each pair: a Student's t log-likelihood, plus what speaks for either side.

        The `squares` (B, 4, D, K) of the pairs' offsets are overwritten.
        """
        width = (variance * self.gain_tail).unsqueeze(2)
        # In place, as fresh memory costs a crowd more than the arithmetic. log is five times as fast as log1p.
        distance = squares.div_(width).add_(self.one).log_()
        cost = distance.mul_(self.gain_distance.unsqueeze(2)).sum(1)
        track = torch.addcmul(self.gain_bias, self.gain_vagueness, vagueness)
        track = track.addcmul(self.gain_evidence, slots.evidence).addcmul(self.gain_unseen, slots.unseen)
        return torch.addcmul(track.masked_fill(slots.free, -1e4) - cost, self.gain_quality, quality)


def _scale(codes: Tensor, powers: Tensor) -> Tensor:
    """Return the factors (B, 4, K) that turn variances in body heights into those of the `codes`."""
    return torch.exp(codes.narrow(1, 3, 1) * powers)


def _warp(codes: Tensor, camera_motion: Tensor) -> Tensor:
    """Move box codes (B, 4, K) by an affine map (B, 2, 3)."""
    linear, offset = camera_motion.split_with_sizes([2, 1], 2)
    centre, log_size = codes.chunk(2, 1)
    zoom = linear.square().sum(2, keepdim=True).log() / 2
    return torch.cat([torch.baddbmm(offset, linear, centre), log_size + zoom], 1)

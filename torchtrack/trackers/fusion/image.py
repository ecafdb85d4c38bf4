"""`fusion` in the image plane: the default tracker for a camera without a calibration."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.filters import Assignment, Belief, KalmanFilter
from torchtrack.geometry import Occlusion, decode_boxes, encode_boxes
from torchtrack.tensors import exportable, parameter
from torchtrack.trackers.appearance import AppearanceMemory, Looks
from torchtrack.trackers.fusion.consensus import ConsensusShift, Pan
from torchtrack.trackers.quality import DetectionQuality, Scene
from torchtrack.trackers.slots import SlotLifeCycle, Slots
from torchtrack.trackers.step import Observation, SlotTracks


@exportable
class FusionState(NamedTuple):
    slots: Slots
    belief: Belief  # over box codes (B, K, 4): centre x, centre y, log width, log height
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
        min_score: Detections with a lower score are ignored.
        max_unseen: Seconds for which a lost person keeps their id.
        report_hidden: Go on reporting a person who is hidden behind others, while their place is still certain.

    >>> tracker = FusionTracker()
    >>> seen = Observation(torch.tensor([[[10.0, 20, 50, 120]]]), torch.tensor([[0.9]]), dt=torch.tensor([0.04]))
    >>> state, tracks = tracker(tracker.init_state(1), seen)
    >>> tracks.ids[tracks.reported]
    tensor([1])
    """

    position_axes: Tensor

    def __init__(self, min_score: float = 0.05, max_unseen: float = 3.6, report_hidden: bool = True) -> None:
        super().__init__()
        self.min_score = min_score
        self.least_cover = 0.2 if report_hidden else 2.0
        self.quality = DetectionQuality()
        self.motion = KalmanFilter(
            speed=[0.37, 0.034, 0.012, 0.05],
            persistence=[8.1, 1.44, 0.32, 6.7],
            drift=[0.051, 0.045, 0.39, 0.03],
            agility=[0.8, 0.036, 0.01, 0.17],
            start_speed=[0.88, 0.106, 0.084, 0.106],
        )
        self.consensus = ConsensusShift()
        self.appearance = AppearanceMemory()
        self.assignment = Assignment()
        self.life_cycle = SlotLifeCycle(max_unseen)
        self.occlusion = Occlusion()
        self.register_buffer("position_axes", torch.tensor([2.0, 2.0, 0.0, 0.0]), persistent=False)

        # How far a detection's code strays from the truth, and how much farther if it is doubtful or an outlier.
        self.noise = parameter([0.00058, 0.0011, 0.019, 0.00053])
        self.doubt_noise = parameter(3.0)
        self.outlier_noise = parameter(0.22)
        # The gain of pairing a track with a detection.
        self.gain_bias = parameter(7.1)
        self.gain_distance = parameter([2.9, 1.56, 1.25, 2.24])
        self.gain_tail = parameter(3.7)
        self.gain_vagueness = parameter(0.5)
        self.gain_quality = parameter(0.74)
        self.gain_evidence = parameter(0.33)
        self.gain_unseen = parameter(-0.32)
        # The evidence that a match adds, and that a new track starts with.
        self.support_bias = parameter(-0.01)
        self.support_quality = parameter(0.22)
        self.support_gain = parameter(0.107)
        self.birth_bias = parameter(-1.2)
        self.birth_quality = parameter(0.88)
        # The log-odds that an undetected person is where the prediction says.
        self.hidden_bias = parameter(-3.4)
        self.hidden_evidence = parameter(0.51)
        self.hidden_cover = parameter(1.37)
        self.hidden_vagueness = parameter(-10.2)
        self.eval()

    @torch.jit.export
    def init_state(self, batch: int, slots: int = 32, embedding_size: int = 0) -> FusionState:
        """Return the state of `batch` streams that have seen nothing, each with room for `slots` tracks."""
        zeros = self.noise.new_zeros(5, batch, slots, 4).unbind(0)
        return FusionState(
            self.life_cycle.init_state(batch, slots),
            Belief(zeros[0], zeros[1], zeros[2], zeros[3], zeros[4]),
            self.appearance.init_state(batch, slots, embedding_size),
            self.quality.init_state(batch),
            self.consensus.init_state(batch),
        )

    def forward(self, state: FusionState, observation: Observation) -> tuple[FusionState, SlotTracks]:
        boxes, scores, dt, embeddings, camera_motion = observation
        if boxes.size(1) == 0:  # reductions need something to reduce
            boxes, scores, embeddings = boxes.new_zeros(dt.size(0), 1, 4), scores.new_zeros(dt.size(0), 1), None
        dt, dt_each = dt.view(-1, 1), dt.view(-1, 1, 1)

        # Judge the detections.
        valid = scores >= self.min_score
        scene, quality = self.quality(state.scene, boxes, scores * valid, dt)
        quality = torch.where(valid, quality, -1e4)
        trust = quality.sigmoid()
        codes = encode_boxes(boxes)
        noise = torch.addcmul(self.noise, self.noise * self.doubt_noise, 1.0 - trust.unsqueeze(2))

        # Move the tracks on, and with them the camera.
        slots = self.life_cycle.age(state.slots, dt)
        confirmed = slots.ids > 0
        scale = self._scale(state.belief.position)
        belief = self.motion.predict(state.belief, dt_each, scale)
        position = belief.position if camera_motion is None else _warp(belief.position, camera_motion)
        offsets = codes.transpose(1, 2).contiguous().unsqueeze(2) - position.transpose(1, 2).unsqueeze(3)
        expected = torch.addcmul(belief.position_cov, self.noise, scale)
        pan, shift, doubt = self.consensus(state.pan, offsets, expected, confirmed, trust, scene.mean[..., 2:], dt_each)
        belief = Belief(position + shift, belief.velocity, belief.position_cov + doubt, belief.cross_cov, belief.velocity_cov)
        camera_shift = shift[:, 0, :2]
        if camera_motion is not None:
            camera_shift = camera_shift + _shift_of_people(boxes, trust, camera_motion)

        # Pair them.
        gain = self._gain(slots, offsets - shift.view(-1, 4, 1, 1), belief.position_cov, scale, noise, quality)
        if embeddings is not None:
            gain = gain + self.appearance.compare(state.looks, embeddings)
        pairs = self.assignment(gain)
        seen = pairs.sum(2)

        # Weigh the evidence; start and end tracks.
        support = torch.addcmul(self.support_bias, self.support_quality, quality).unsqueeze(1)
        support = (pairs * support.addcmul(self.support_gain, gain)).sum(2)
        newcomers = torch.addcmul(self.birth_bias, self.birth_quality, quality).masked_fill(pairs.sum(1) > 0.5, -1e4)
        slots, births = self.life_cycle(slots, dt, seen, support, newcomers)
        born = births.any(2)
        taken = torch.where(born.unsqueeze(2), births, pairs)
        weight, detections = taken.max(2)
        detected = weight > 0.5

        # Correct the tracks.
        gathered = torch.bmm(taken, torch.cat([codes, noise, quality.unsqueeze(2)], 2))
        if self.training:
            gathered = gathered / taken.sum(2, keepdim=True).clamp_min(1e-6)
        measured, noise, quality = gathered.split_with_sizes([4, 4, 1], 2)
        belief = self._correct(belief, measured, noise + 1e-9, seen.unsqueeze(2), born.unsqueeze(2), scale)
        looks = state.looks
        if embeddings is not None:
            looks = self.appearance.update(looks, embeddings, pairs, births.to(pairs.dtype), trust, dt)

        # Report the detected, and those who are surely behind them.
        tracked = decode_boxes(belief.position)
        cover = self.occlusion(tracked, boxes, trust)
        vagueness = (belief.position_cov.select(2, 0) / scale.select(2, 0) + 1e-12).sqrt()
        hidden = torch.addcmul(self.hidden_bias, self.hidden_evidence, slots.evidence)
        hidden = hidden.addcmul(self.hidden_cover, cover).addcmul(self.hidden_vagueness, vagueness)
        reported = (slots.ids > 0) & (detected | ((hidden > 0) & (cover > self.least_cover)))
        confidence = torch.where(detected, slots.evidence, hidden).sigmoid()
        detections = torch.where(detected, detections, -1)
        tracks = SlotTracks(slots.ids, tracked, confidence, detections, reported, born, quality.squeeze(2), camera_shift)
        return FusionState(slots, belief, looks, scene, pan), tracks

    def _scale(self, codes: Tensor) -> Tensor:
        """Return the factors (B, K, 4) that turn variances in body heights into those of the codes."""
        return torch.exp(codes.narrow(2, 3, 1) * self.position_axes)

    def _gain(self, slots: Slots, offsets: Tensor, variance: Tensor, scale: Tensor, noise: Tensor, quality: Tensor) -> Tensor:
        """Return the gain (B, K, D) of each pair: a Student's t log-likelihood, plus what speaks for either side."""
        total = torch.addcmul(
            variance.transpose(1, 2).contiguous().unsqueeze(3),
            scale.transpose(1, 2).unsqueeze(3),
            noise.transpose(1, 2).contiguous().unsqueeze(2),
        )
        distance = (offsets * offsets / (total * self.gain_tail)).log1p() * self.gain_distance.view(4, 1, 1)
        cost = torch.addcmul(distance, self.gain_vagueness, total.log()).sum(1)
        track = torch.addcmul(self.gain_bias, self.gain_evidence, slots.evidence).addcmul(self.gain_unseen, slots.unseen)
        track = torch.where(slots.alive, track.addcmul(self.gain_vagueness, (self.noise * scale).log().sum(2)), -1e4)
        return torch.addcmul(track.unsqueeze(2) - cost, self.gain_quality, quality.unsqueeze(1))

    def _correct(self, belief: Belief, measured: Tensor, noise: Tensor, seen: Tensor, born: Tensor, scale: Tensor) -> Belief:
        """Update the matched tracks and start the new ones. A box cut short by an occlusion moves its track less."""
        residual, usual = measured - belief.position, noise * scale
        surprise = residual * residual / (belief.position_cov + usual)
        belief = self.motion.update(belief, residual, torch.addcmul(usual, usual * self.outlier_noise, surprise), seen)
        new_scale = self._scale(measured)
        return self.motion.restart(belief, born, measured, noise * new_scale, new_scale)


def _warp(codes: Tensor, camera_motion: Tensor) -> Tensor:
    """Move box codes (B, K, 4) by an affine map (B, 2, 3)."""
    linear, offset = camera_motion.transpose(1, 2).split_with_sizes([2, 1], 1)
    zoom = linear.square().sum(2).log().unsqueeze(1) / 2
    return torch.cat([torch.baddbmm(offset, codes[..., :2], linear), codes[..., 2:] + zoom], 2)


def _shift_of_people(boxes: Tensor, trust: Tensor, camera_motion: Tensor) -> Tensor:
    """Return how far an affine map (B, 2, 3) moves the middle of the crowd, (B, 2)."""
    middle = torch.bmm(trust.unsqueeze(1), encode_boxes(boxes)) / (trust.sum(1).view(-1, 1, 1) + 1e-6)
    return (_warp(middle, camera_motion) - middle)[:, 0, :2]

"""Follow people on the detection field while the detector finds them, and on the appearance field when it does not."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchtrack.errors import InputError
from torchtrack.features.level_lines import LineBackground, MovementFeatures
from torchtrack.fields.corners import CornerField
from torchtrack.fields.gaussian import BoxesToField
from torchtrack.fields.search import FieldSearch
from torchtrack.filters import Assignment
from torchtrack.geometry.boxes import Occlusion, decode_boxes, encode_boxes, mutual_iou, pairwise_iou, to_planes
from torchtrack.tensors import exportable, scalar
from torchtrack.trackers.movement.states import StateMachine
from torchtrack.trackers.quality import DetectionQuality, Scene
from torchtrack.trackers.slots import SlotLifeCycle, Slots
from torchtrack.trackers.step import FrameObservation, FrameStep, SlotTracks


@exportable
class Targets(NamedTuple):
    codes: Tensor  # (B, 4, K) centre x, centre y, log width and log height, in the full frame's pixels
    velocity: Tensor  # (B, 2, K) the mean of the recent displacements, in pixels a second
    history: Tensor  # (B, 1, K) the fading seconds that this mean rests on
    states: Tensor  # (B, 1, K) each a `TargetState`
    reported: Tensor  # (B, 1, K) bool


@exportable
class MovementState(NamedTuple):
    slots: Slots
    targets: Targets
    scene: Scene
    waited: Tensor  # (B, 1, 1) seconds since the detector last looked
    background: LineBackground
    corners: Tensor  # (B, rows, columns) the last frame's appearance field


class MovementTracker(FrameStep):
    """The online tracker of Negri and Garayalde (2017), for a fixed camera and any detector.

    docs/movement.md lists where it departs from the paper. The module starts in evaluation mode. In training mode the
    assignment is soft.

    Args:
        rows: The working size, to which every frame is stretched.
        columns: Likewise.
        settle: Seconds after which something that has stopped is part of the background.
        max_unseen: Seconds for which a target stays in VERIFY, the paper's C.
        history: Seconds of displacements that make a target's mean motion.
        still_speed: Body heights a second below which a target is STILL.
        spread: Of the detection field's Gaussians, as a share of a box's side.
        corner_sigma: Of the Gaussian that smooths the appearance field, in working pixels.
        levels: Of the search's pyramid.
        iterations: The most steps of a climb on each level.
        appearance_field: Without it, a target that the detector misses keeps its velocity.
    """

    def __init__(
        self,
        rows: int = 288,
        columns: int = 384,
        settle: float = 60.0,
        max_unseen: float = 2.0,
        history: float = 0.43,
        still_speed: float = 0.15,
        spread: float = 0.1,
        corner_sigma: float = 1.5,
        levels: int = 3,
        iterations: int = 20,
        appearance_field: bool = True,
    ) -> None:
        super().__init__()
        if not (16 <= min(rows, columns) <= max(rows, columns) <= 4096 and 1 <= levels <= 5 and corner_sigma <= 20):
            raise InputError("rows and columns must be from 16 to 4096, levels from 1 to 5, corner_sigma 20 at most")
        self.rows, self.columns, self.fixed_camera = rows, columns, True
        self.history, self.still_speed, self.appearance_field = max(history, 1e-3), still_speed, appearance_field
        self.features = MovementFeatures(settle)
        self.corner_field = CornerField(corner_sigma)
        self.detection_field = BoxesToField(stride=1, spread=spread)
        self.search = FieldSearch(levels, iterations)
        self.quality = DetectionQuality()
        self.assignment = Assignment()
        self.life_cycle = SlotLifeCycle(max_unseen)
        self.state_machine = StateMachine()
        self.occlusion = Occlusion()

        # The log-odds that the appearance field has followed the person, and not another or nothing.
        self.grip_bias = scalar(-9.0)
        self.grip_coefficient = scalar(13.0)
        self.grip_crowding = scalar(-15.0)
        # The gain of pairing a target with a detection.
        self.gain_bias = scalar(4.0)
        self.gain_distance = scalar(-2.0)
        self.gain_angle = scalar(-1.0)
        self.gain_overlap = scalar(3.0)
        self.gain_height = scalar(-4.0)
        self.gain_quality = scalar(0.5)
        self.gain_evidence = scalar(0.15)
        self.place_noise = scalar(0.12)  # body heights
        self.speed_noise = scalar(0.3)  # body heights a second
        # Seconds in which a sure detection takes over a target's place and its size.
        self.place_lag = scalar(0.1)
        self.size_lag = scalar(0.2)
        # The evidence that a match adds in a second, and that a new target starts with.
        self.support_bias = scalar(2.5)
        self.support_quality = scalar(1.2)
        self.birth_bias = scalar(-1.4)
        self.birth_quality = scalar(0.75)
        # The log-odds that a target in VERIFY is on its person.
        self.verify_bias = scalar(-3.0)
        self.verify_evidence = scalar(0.3)
        self.verify_grip = scalar(2.0)
        self.verify_cover = scalar(2.0)
        self.verify_unseen = scalar(-2.0)
        self.eval()

    @torch.jit.export
    def init_state(self, batch: int, slots: int = 32) -> MovementState:
        """Return the state of `batch` streams that have seen nothing, each with room for `slots` targets."""
        table, like = self.life_cycle.init_state(batch, slots), self.gain_bias
        codes, velocity = like.new_zeros(batch, 4, slots), like.new_zeros(batch, 2, slots)
        return MovementState(
            table,
            Targets(codes, velocity, table.unseen.clone(), table.ids.clone(), table.confirmed.clone()),
            self.quality.init_state(batch),
            like.new_zeros(batch, 1, 1),
            self.features.init_state(batch, self.rows, self.columns),
            like.new_zeros(batch, self.rows, self.columns),
        )

    def forward(self, state: MovementState, observation: FrameObservation) -> tuple[MovementState, SlotTracks]:
        rows, scores, dt, images, size, active, detecting = observation
        if rows.size(1) == 0:  # reductions need something to reduce
            rows, scores = rows.new_zeros(dt.size(0), 1, 4), scores.new_zeros(dt.size(0), 1)
        background, lines = self.features(state.background, images, dt * active)
        corners = self.corner_field(lines) * active.view(-1, 1, 1)
        zoom = torch.stack([self.columns / size[:, 0], self.rows / size[:, 1]], 1).unsqueeze(2)

        # Evidence and lifetimes count the detector's looks: in a frame that it skips, nobody is missed.
        dt, looking, targets = dt.clamp_min(1e-4).view(-1, 1, 1), detecting.view(-1, 1, 1), state.targets
        waited = state.waited + dt
        slots = self.life_cycle.age(state.slots, waited * looking)
        boxes, scores = to_planes(rows), scores.unsqueeze(1) * looking
        scene, quality = self.quality(state.scene, boxes, scores, dt)
        quality = quality.masked_fill(scores == 0, -1e4)
        codes = encode_boxes(boxes)

        # Carry every target along with its corners, pair them with the detections, and give free slots to the rest.
        carried, grip, cover = self._carry(targets, state.corners, corners, zoom, dt)
        gain = self._gain(slots, targets, carried, codes, waited) + self.gain_quality * quality.transpose(1, 2)
        pairs = self.assignment(gain)
        newcomers = self.birth_bias + self.birth_quality * quality.transpose(1, 2)
        births = self.life_cycle.admit(slots, newcomers.masked_fill(pairs.sum(2, True) > 0.5, -1e4))
        taken = pairs.masked_fill(births, 1.0)
        weight = taken.sum(1, True)
        found = weight > 0.5
        born = slots.free & found
        measured, own_quality = (torch.cat([codes, quality], 1) @ taken / weight.clamp_min(1e-6)).split([4, 1], 1)

        # Move those that were found to their peak of the detection field.
        field = self._field(boxes, quality.sigmoid(), zoom)
        peaks = self._peaks(field, measured, weight * own_quality.sigmoid(), zoom)
        lags = torch.stack([self.place_lag, self.place_lag, self.size_lag, self.size_lag]).unsqueeze(1)
        pull = weight * (1 - torch.exp(-slots.unseen * (0.3 + own_quality.sigmoid()) / lags))
        moved = torch.where(born, measured, carried.lerp(torch.cat([peaks, measured[:, 2:]], 1), pull))
        # A correction is the error of all the time since the last one.
        pace = (carried - targets.codes)[:, :2] / dt + (moved - carried)[:, :2] / slots.unseen.clamp_min(1e-4)
        history = (targets.history * torch.exp(-2 * dt / self.history) + dt).masked_fill(born, 0.0)
        velocity = targets.velocity.lerp(pace, dt / torch.maximum(history, dt)).masked_fill(born | slots.free, 0.0)

        # Weigh the evidence, and report those who were found or are still held.
        first_evidence = self.birth_bias + self.birth_quality * own_quality
        support = torch.where(born, first_evidence, self.support_bias + self.support_quality * own_quality)
        slots = self.life_cycle(slots, waited * looking, found, support)
        lost = looking & ~found
        outside = ((moved[:, :2] < 0) | (moved[:, :2] > size.unsqueeze(2))).any(1, True)
        ends = slots.free | (outside & (slots.unseen > 0)) | (slots.unseen + waited * lost > self.life_cycle.max_unseen)
        moves = velocity.square().sum(1, True) > (self.still_speed * moved[:, 3:].exp()).square()
        states = self.state_machine(targets.states, born, found, lost, moves, ends)
        held = self.verify_bias + self.verify_evidence * slots.evidence + self.verify_unseen * slots.unseen
        held = held + self.verify_grip * grip + self.verify_cover * cover
        confidence = torch.where(slots.unseen > 0, held, slots.evidence).sigmoid()
        reported = slots.confirmed & ~ends & ((slots.unseen == 0) | (confidence > 0.5))
        tracks = SlotTracks(
            slots.ids.squeeze(1),
            decode_boxes(moved).transpose(1, 2),
            confidence.squeeze(1),
            taken.argmax(1).masked_fill(~found.squeeze(1), -1),
            reported.squeeze(1),
            born.squeeze(1),
            own_quality.squeeze(1),
            torch.zeros_like(size),
            None,
            states.squeeze(1),
        )
        ids = slots.ids.masked_fill(ends, 0)
        slots = Slots(ends, slots.confirmed & ~ends, ids, slots.evidence, slots.unseen, slots.last_id)
        targets = Targets(moved, velocity, history, states, reported)
        return MovementState(slots, targets, scene, waited.masked_fill(looking, 0.0), background, corners), tracks

    def _carry(
        self, targets: Targets, before: Tensor, now: Tensor, zoom: Tensor, dt: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return the codes after `dt`, how firmly the appearance field holds each, and its share behind others."""
        boxes, shifts = decode_boxes(targets.codes), targets.velocity * dt
        cover = self.occlusion.among(boxes, targets.reported.to(boxes.dtype))
        grip = 1 - cover
        if self.appearance_field:
            sought, coefficients = self._search(before, now, boxes, shifts, zoom)
            # Corners do not say whose they are, so beside another target the field is a poor guide.
            around = torch.cat([targets.codes[:, :2], targets.codes[:, 2:3] + 0.5, targets.codes[:, 3:]], 1)
            overlaps = mutual_iou(decode_boxes(around))
            crowding = (overlaps.triu(1) + overlaps.tril(-1)).mul(targets.reported.transpose(1, 2)).sum(1, True)
            grip = torch.sigmoid(self.grip_bias + self.grip_coefficient * coefficients + self.grip_crowding * crowding)
            shifts = shifts.lerp(sought, grip)
        return torch.cat([targets.codes[:, :2] + shifts, targets.codes[:, 2:]], 1), grip, cover

    def _gain(self, slots: Slots, targets: Targets, carried: Tensor, codes: Tensor, waited: Tensor) -> Tensor:
        """Return the gain (B, D, K) of each pair, from its distance, its angle and its overlap (section 2.2)."""
        height = carried[:, 3:].exp().unsqueeze(2)
        offsets = codes.unsqueeze(3) - carried.unsqueeze(2)
        # A new target's velocity is not known yet.
        doubt = self.speed_noise * (1 + 3 * torch.exp(-10 * targets.history))
        variance = self.place_noise.square() + (doubt * slots.unseen).square()
        distance = ((offsets[:, :2] / height).square().sum(1) / variance).log1p()
        # The angle of a short displacement, or with a slow target's motion, is noise and counts little.
        displacement = (codes[:, :2].unsqueeze(3) - targets.codes[:, :2].unsqueeze(2)) / height
        motion = targets.velocity.unsqueeze(2) / height
        lengths, speeds = displacement.square().sum(1) + 1e-9, motion.square().sum(1) + 1e-9
        against = (lengths * speeds).sqrt() - (displacement * motion).sum(1)
        angle = against * ((lengths + self.place_noise.square()) * (speeds + self.speed_noise.square())).rsqrt()
        overlap = pairwise_iou(decode_boxes(codes).transpose(1, 2), decode_boxes(carried).transpose(1, 2))
        own = self.gain_bias + self.gain_evidence * slots.evidence - (variance / self.place_noise.square()).log()
        gain = self.gain_distance * distance + self.gain_angle * angle + self.gain_overlap * overlap
        return gain + self.gain_height * offsets[:, 3].abs() + own.masked_fill(slots.free, -1e4)

    def _field(self, boxes: Tensor, heights: Tensor, zoom: Tensor) -> Tensor:
        small = (boxes * zoom.repeat(1, 2, 1)).transpose(1, 2)
        return self.detection_field(small, heights.squeeze(1), self.rows, self.columns)

    def _peaks(self, field: Tensor, measured: Tensor, heights: Tensor, zoom: Tensor) -> Tensor:
        """Return the centres (B, 2, K) at which the targets' own Gaussians best match the detection `field`."""
        boxes, start = decode_boxes(measured), measured[:, :2]
        return start + self._search(self._field(boxes, heights, zoom), field, boxes, torch.zeros_like(start), zoom)[0]

    def _search(
        self, before: Tensor, now: Tensor, boxes: Tensor, guesses: Tensor, zoom: Tensor
    ) -> tuple[Tensor, Tensor]:
        """`FieldSearch` on planes, in the full frame's pixels."""
        small = (boxes * zoom.repeat(1, 2, 1)).transpose(1, 2)
        shifts, coefficients = self.search(before, now, small, (guesses * zoom).transpose(1, 2))
        return shifts.transpose(1, 2) / zoom, coefficients.unsqueeze(1)

"""`fusion` on the floor: the default tracker for calibrated cameras."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.filters import Assignment, Belief, KalmanFilter
from torchtrack.geometry.boxes import Occlusion, to_planes
from torchtrack.geometry.standing import MEAN_HEIGHT, BoxFooting, person_boxes, share_in_view
from torchtrack.tensors import exportable, scalar
from torchtrack.trackers.appearance import AppearanceMemory, Looks
from torchtrack.trackers.fusion.gaussians import Fit, compare, pack, unpack, widen
from torchtrack.trackers.fusion.grouping import Groups, ViewGrouping
from torchtrack.trackers.gallery import Gallery, Portraits
from torchtrack.trackers.quality import DetectionQuality, Scene
from torchtrack.trackers.slots import SlotLifeCycle, Slots
from torchtrack.trackers.step import FloorSlots, RigObservation


@exportable
class FloorState(NamedTuple):
    slots: Slots
    belief: Belief  # over places (B, 2, K) in metres
    age: Tensor  # (B, 1, K) seconds
    looks: Looks
    portraits: Portraits
    scene: Scene  # (B, C, ...) for each camera
    height: Tensor  # (B, 1) the people's mean height by this calibration, whose scale may be off


class Views(NamedTuple):
    """What the cameras have to say about N places."""

    boxes: Tensor  # (B, C, N, 4) of a person there
    in_view: Tensor  # (B, C, N) the share of that box in the image; 0 for a camera without a frame
    cover: Tensor  # (B, C, N) the share of it behind detected people


class FloorFusionTracker(nn.Module):
    """Follow people across the cameras of a rig, in metres. It needs a calibration and no training.

    Each box becomes a Gaussian on the floor, the views are grouped into people and fused, and the groups are assigned
    to the tracks. A camera that shows nobody at a group's place counts against it, unless someone stands in the way.

    The module starts in evaluation mode. In training mode the assignments are soft.

    Args:
        max_unseen: Seconds for which a lost person's track waits where it expects them.
        memory: Seconds for which someone who left can get their id back by their looks.
        report_hidden: Go on reporting an undetected person while their place is still certain.
    """

    def __init__(self, max_unseen: float = 3.0, memory: float = 60.0, report_hidden: bool = True) -> None:
        super().__init__()
        self.report_hidden = report_hidden
        self.first_height = MEAN_HEIGHT
        self.quality = DetectionQuality()
        self.footing = BoxFooting()
        self.grouping = ViewGrouping()
        self.motion = KalmanFilter([0.7] * 2, [4.0] * 2, [0.085] * 2, [0.05] * 2, [0.9] * 2, coupled=True)
        self.fit = Fit(bias=2.0, weight=3.5, tail=5.0, vagueness=0.5)
        self.appearance = AppearanceMemory()
        self.assignment = Assignment()
        self.life_cycle = SlotLifeCycle(max_unseen)
        self.gallery = Gallery(memory)
        self.occlusion = Occlusion()

        # A box on the floor.
        self.calibration_variance = scalar(0.015)
        self.height_inertia = scalar(100.0)  # the number of boxes that the mean height so far counts as
        self.misfit_weight = scalar(-1.0)
        self.seed_unseen = scalar(-2.0)
        # The log-odds that a group is a person.
        self.group_bias = scalar(-2.0)
        self.view_weight = scalar(3.0)
        self.absence_weight = scalar(-1.2)
        self.double_weight = scalar(-7.0)
        self.fused_variance = scalar(0.003)
        # The gain of pairing a track with a group.
        self.gain_quality = scalar(0.4)
        self.gain_evidence = scalar(0.15)
        self.gain_unseen = scalar(-0.3)
        # The evidence that a match adds in a second, and that a new track starts with.
        self.support_bias = scalar(1.5)
        self.support_quality = scalar(2.0)
        self.birth_bias = scalar(-0.4)
        self.birth_quality = scalar(0.8)
        # The log-odds that an undetected person is where the prediction says.
        self.hidden_bias = scalar(-0.3)
        self.hidden_evidence = scalar(0.3)
        self.hidden_absence = scalar(-0.7)
        self.hidden_vagueness = scalar(-5.0)
        self.eval()

    @torch.jit.export
    def init_state(self, batch: int, cameras: int, slots: int = 32, embedding_size: int = 0) -> FloorState:
        """Return the state of `batch` rigs that have seen nothing, each with room for `slots` tracks."""
        table, looks = (
            self.life_cycle.init_state(batch, slots),
            self.appearance.init_state(batch, slots, embedding_size),
        )
        weight, mean, cov = self.quality.init_state(batch * cameras)
        scene = Scene(
            weight.view(batch, cameras, 1, 1), mean.view(batch, cameras, 3, 1), cov.view(batch, cameras, 3, 1)
        )
        portraits = self.gallery.init_state(looks.templates)
        return FloorState(
            table,
            self.motion.init_state(batch, slots),
            table.unseen.clone(),
            looks,
            portraits,
            scene,
            weight.new_full([batch, 1], self.first_height),
        )

    def forward(self, state: FloorState, observation: RigObservation) -> tuple[FloorState, FloorSlots]:
        cameras, active, boxes, scores, dt, embeddings = observation
        if boxes.size(2) == 0:  # reductions need something to reduce
            boxes, scores, embeddings = F.pad(boxes, [0, 0, 0, 1]), F.pad(scores, [0, 1]), None
        seen = RigObservation(cameras, active, boxes, scores * active.unsqueeze(2), dt, embeddings)
        dt = dt.clamp_min(1e-4).view(-1, 1, 1)
        scene, height, footings, box_quality = self._locate(state.scene, state.height, seen)
        trust = box_quality.sigmoid()

        # Move the tracks on, and group the views around them.
        slots = self.life_cycle.age(state.slots, dt)
        ones = torch.ones_like(state.belief.position)
        belief = self.motion.predict(state.belief, dt, ones)
        expected = widen(pack(belief.position, belief.position_cov), self.fused_variance)
        seed_bias = (self.seed_unseen * (slots.unseen - dt)).masked_fill(slots.free, -1e4).squeeze(1)
        groups = self.grouping(footings, box_quality, expected, seed_bias)
        places = widen(groups.places, self.fused_variance)
        views = self._look(seen, trust, height, places[:, :2])
        quality = self._judge(groups, views, trust)

        # Pair tracks with groups, and give free slots to the groups that are left.
        track_gain = (self.gain_evidence * slots.evidence + self.gain_unseen * slots.unseen).masked_fill(
            slots.free, -1e4
        )
        gain = self.fit(places, expected) + track_gain + (self.gain_quality * quality).clamp_max(1.0)
        group_looks = self._group_looks(seen, groups, trust)
        if group_looks is not None:
            gain = gain + self.appearance.compare(state.looks, group_looks)
        pairs = self.assignment(gain)
        newcomers = self.birth_bias + self.birth_quality * quality
        taken = pairs.masked_fill(
            self.life_cycle.admit(slots, newcomers.masked_fill(pairs.sum(2, True) > 0.5, -1e4)), 1.0
        )
        weight = taken.sum(1, True)
        detected = weight > 0.5
        born = slots.free & detected
        gathered = torch.cat([places, quality.transpose(1, 2)], 1) @ taken / weight.clamp_min(1e-6)
        own_quality = gathered[:, 5:]
        measured, noise = unpack(widen(gathered[:, :5], (1 - weight).relu().squeeze(1)))

        # Correct the tracks and weigh the evidence.
        belief = self.motion.update(belief, measured - belief.position, noise, weight)
        belief = self.motion.restart(belief, born, measured, noise, ones)
        first_evidence = self.birth_bias + self.birth_quality * own_quality
        support = torch.where(born, first_evidence, self.support_bias + self.support_quality * own_quality)
        slots = self.life_cycle(slots, dt, detected, support)
        age = (state.age + dt).masked_fill(born, 0.0)
        looks, portraits = state.looks, state.portraits
        own_looks: Tensor | None = None
        if group_looks is not None:
            looks = self.appearance.update(looks, group_looks, pairs, taken - pairs, quality.sigmoid(), dt)
            likeness = self.appearance.compare(looks, portraits.templates)
            portraits, slots = self.gallery(portraits, slots, age, looks.templates, likeness, dt)
            own_looks = taken.transpose(1, 2) @ group_looks

        # Report the detected, and the undetected whom no camera should have seen.
        views = self._look(seen, trust, height, belief.position)
        absence = (views.in_view * (1 - views.cover)).sum(1, True)
        vagueness = (belief.position_cov[:, :1, 0] + belief.position_cov[:, 1:, 1]).clamp_min(1e-9).sqrt()
        hidden = self.hidden_bias + self.hidden_evidence * slots.evidence
        hidden = hidden + self.hidden_absence * absence + self.hidden_vagueness * vagueness
        confidence = torch.where(detected, slots.evidence + own_quality.clamp_max(0.0), hidden).sigmoid()
        reported = slots.confirmed & (confidence > 0.5)
        if not self.report_hidden:
            reported = reported & detected
        share, detections = (groups.members @ taken.unsqueeze(1)).max(2)
        boxed = share > 0.5
        own_boxes = boxes.gather(2, detections.unsqueeze(3).expand(-1, -1, -1, 4))
        behind = (views.in_view > 0.5) & (views.cover > (0.2 if self.report_hidden else 2.0))
        tracks = FloorSlots(
            slots.ids.squeeze(1),
            belief.position.transpose(1, 2),
            belief.velocity.transpose(1, 2),
            confidence.squeeze(1),
            reported.squeeze(1),
            born.squeeze(1),
            detected.squeeze(1),
            measured.transpose(1, 2),
            own_quality.squeeze(1),
            torch.where(boxed.unsqueeze(3), own_boxes, views.boxes),
            detections.masked_fill(~boxed, -1),
            reported & (boxed | behind),
            own_looks,
        )
        return FloorState(slots, belief, age, looks, portraits, scene, height), tracks

    def _locate(self, scene: Scene, height: Tensor, seen: RigObservation) -> tuple[Scene, Tensor, Tensor, Tensor]:
        """Update the statistics, and return each box's Gaussian on the floor (B, C, 5, D) and its quality (B, C, D)."""
        batch, cameras, count = seen.scores.shape
        flat = Scene(scene.weight.flatten(0, 1), scene.mean.flatten(0, 1), scene.cov.flatten(0, 1))
        dt = seen.dt.repeat_interleave(cameras).view(-1, 1, 1)
        flat, quality = self.quality(flat, to_planes(seen.boxes.flatten(0, 1)), seen.scores.view(-1, 1, count), dt)
        scene = Scene(flat.weight.view_as(scene.weight), flat.mean.view_as(scene.mean), flat.cov.view_as(scene.cov))

        mean, cov, heights, misfit = self.footing(seen.cameras, seen.boxes, height)
        footings = widen(pack(mean.transpose(2, 3), cov.permute(0, 1, 3, 4, 2)), self.calibration_variance)
        quality = quality.view(batch, cameras, count) + self.misfit_weight * (misfit / 4).log1p()
        quality = quality.masked_fill(seen.scores == 0, -1e4)
        weights = (quality.sigmoid() / (1 + misfit / 8)).flatten(1)
        change = (weights * (heights.flatten(1) - height)).sum(1, True) / (weights.sum(1, True) + self.height_inertia)
        return scene, (height + change).clamp(1.2, 2.3), footings, quality

    def _look(self, seen: RigObservation, trust: Tensor, height: Tensor, places: Tensor) -> Views:
        people = torch.cat([places, height.unsqueeze(2).expand(-1, 1, places.size(2))], 1).transpose(1, 2)
        boxes, in_front = person_boxes(seen.cameras, people.unsqueeze(1).expand(-1, trust.size(1), -1, -1))
        cover = self.occlusion(
            to_planes(boxes.flatten(0, 1)), to_planes(seen.boxes.flatten(0, 1)), trust.flatten(0, 1).unsqueeze(1)
        )
        in_view = share_in_view(seen.cameras, boxes, in_front) * seen.active.unsqueeze(2)
        return Views(boxes, in_view, cover.view_as(in_view))

    def _judge(self, groups: Groups, views: Views, trust: Tensor) -> Tensor:
        """Return the log-odds (B, G, 1) that each group is a person."""
        present = groups.members.sum(2)
        trusted = (trust.unsqueeze(2) @ groups.members).squeeze(2)
        support = trusted.sum(1)
        absence = ((1 - trusted).square() * views.in_view.square() * (1 - views.cover)).sum(1)
        quality = self.group_bias + self.view_weight * support + self.absence_weight * absence
        # A weaker group beside a stronger one is the same person, unless a camera sees both.
        distance, _ = compare(groups.places, widen(groups.places, 0.1 * torch.ones_like(support)))
        apart = (present.transpose(1, 2) @ present).clamp_max(1.0)
        weaker = torch.sigmoid(4 * (support.unsqueeze(1) - support.unsqueeze(2)))
        double = ((1 - apart) * weaker * support.clamp_max(1.0).unsqueeze(1) / (1 + (distance / 6).square())).amax(2)
        quality = quality + self.double_weight * double
        return quality.clamp_max(8.0).masked_fill(present.sum(1) < 0.5, -1e4).unsqueeze(2)

    def _group_looks(self, seen: RigObservation, groups: Groups, trust: Tensor) -> Tensor | None:
        """Average each group's embeddings (B, G, E), mostly over the views in which nobody is in the way."""
        embeddings = seen.embeddings
        if embeddings is None:
            return None
        planes = to_planes(seen.boxes.flatten(0, 1))
        clear = 1 - self.occlusion.among(planes, trust.flatten(0, 1).unsqueeze(1)).view_as(trust)
        weights = groups.members * (trust * (clear.square() + 0.02)).unsqueeze(3)
        return F.normalize(weights.flatten(1, 2).transpose(1, 2) @ embeddings.flatten(1, 2), dim=2, eps=1e-6)

"""`bayes`: follow people on the floor from one camera, by feet that are inferred rather than observed."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchtrack.errors import InputError
from torchtrack.features.sampling import cell_centres
from torchtrack.filters import Belief
from torchtrack.geometry.boxes import to_planes
from torchtrack.geometry.camera import Camera, stack_cameras
from torchtrack.models.forest import OnlineTrees
from torchtrack.tensors import exportable
from torchtrack.trackers.bayes.classifier import ClassifierFactor
from torchtrack.trackers.bayes.factors import OcclusionFactor, PredictionFactor
from torchtrack.trackers.bayes.figures import as_boxes, expect, feet_and_sides, sides_at
from torchtrack.trackers.bayes.motion import FloorMotion
from torchtrack.trackers.bayes.network import BayesNetwork, Givens
from torchtrack.trackers.bayes.rules import TrackRules
from torchtrack.trackers.bayes.viewpoint import CameraFollower, Viewpoint, image_shift
from torchtrack.trackers.quality import DetectionQuality, Scene
from torchtrack.trackers.slots import Slots
from torchtrack.trackers.step import FrameObservation, FrameStep, SlotTracks


@exportable
class BayesState(NamedTuple):
    slots: Slots
    belief: Belief  # over places on the floor (B, 2, K), in metres
    figures: Tensor  # (B, K, 3) width, height and lift in metres
    hidden: Tensor  # (B, K) seconds for which each person has been hidden
    missed: Tensor  # (B, K) seconds from their last detection to the detector's last look
    unlearned: Tensor  # (B, K) seconds since the forest last took samples of them
    trees: OnlineTrees
    scene: Scene
    view: Viewpoint


class BayesTracker(FrameStep):
    """The dynamic Bayes network of Klinger, Rottensteiner and Heipke (2014).

    Each person's feet are where the product of five factors is highest, and only that place updates their filter on
    the floor. The camera is the one given by `Tracker.place_cameras`, or a guess; see `CameraFollower`. Until the
    `ScenePriors` are fitted, places are neutral, and `DetectionQuality` learns which detections are valid as it runs.

    The defaults are ours; configs/bayes.yaml has the paper's. The module starts in evaluation mode. In training mode
    the gate, the depth order, the trees, the pairing and the maximum are soft.

    Args:
        drift: The standard deviation that a place gains in a second, in metres.
        acceleration: The same for a velocity, in metres a second.
        floor_noise: The standard deviation of the feet about their place, in metres.
        image_noise: What adds to that in the image, as a share of the person's height.
        gate: Standard deviations about the prediction within which the feet must lie.
        min_product: Without a detection, the product that updates a track.
        hidden_share: Of a box, from which its person is hidden.
        max_hidden: Seconds for which a hidden person keeps their id.
        max_unseen: Seconds for which an undetected person does.
        report_unseen: Seconds for which they are still reported, if the network finds them or they are behind others.
        birth_doubt: Log-odds that a new track must outweigh before it gets an id.
        size_memory: Seconds in which a person's size follows their detections. 0 keeps that of the first.
        lesson_interval: Seconds between the samples that the forest takes of a person.
        aspect: Width over height of the ellipse that it looks at.
        follow_camera: Move the camera with its image.
        network: Without it the forest alone finds the feet, and detections only start and keep up tracks.
        kalman: Without it there is no motion model, and a person is where they were last found.
        rows: Of the working images, to which all frames are scaled.
        columns: The same.
    """

    wants_floor = True  # but does without

    def __init__(
        self,
        drift: float = 0.15,
        acceleration: float = 0.7,
        floor_noise: float = 0.02,
        image_noise: float = 0.05,
        gate: float = 3.0,
        min_product: float = 0.1,
        hidden_share: float = 0.95,
        max_hidden: float = 2.0,
        max_unseen: float = 2.0,
        report_unseen: float = 0.3,
        birth_doubt: float = 1.5,
        size_memory: float = 0.15,
        lesson_interval: float = 0.15,
        aspect: float = 0.35,
        follow_camera: bool = True,
        network: bool = True,
        kalman: bool = True,
        rows: int = 288,
        columns: int = 384,
    ) -> None:
        super().__init__()
        positive = {"gate": gate, "min_product": min_product, "aspect": aspect}
        for name, value in (positive | {"floor_noise + image_noise": floor_noise + image_noise}).items():
            if not value > 0:
                raise InputError(f"bayes: {name} must be more than 0, not {value}")
        if min(rows, columns) < 24:
            raise InputError("bayes needs 24 or more rows and columns")
        self.rows, self.columns, self.kalman, self.min_product = rows, columns, kalman, float(min_product)
        self.report_unseen, self.size_memory = float(report_unseen), float(size_memory)
        self.lesson_interval = float(lesson_interval)
        self.clear_share = 0.3  # a person with less of their box hidden is in plain view
        self.lingering = 0.1  # seconds for which an undetected person still hides others
        self.follower, self.quality = CameraFollower(follow_camera, rows // 3, columns // 3), DetectionQuality()
        self.motion = FloorMotion(drift, acceleration, floor_noise, image_noise)
        factors = ClassifierFactor(aspect), PredictionFactor(gate), OcclusionFactor(hidden_share)
        self.network, self.rules = BayesNetwork(*factors, network), TrackRules(max_hidden, max_unseen, birth_doubt)
        self.eval()

    @torch.jit.export
    def init_state(self, batch: int, slots: int = 32) -> BayesState:
        """Return the state of `batch` streams that have seen nothing, each with room for `slots` tracks."""
        zeros = self.rules.birth_doubt.new_zeros(batch, slots)
        return BayesState(
            self.rules.life_cycle.init_state(batch, slots),
            self.motion.filter.init_state(batch, slots),
            zeros.new_zeros(batch, slots, 3),
            zeros,
            zeros.clone(),
            zeros.clone(),
            self.network.classifier.init_state(batch, slots),
            self.quality.init_state(batch),
            self.follower.init_state(batch),
        )

    def with_cameras(self, state: BayesState, cameras: Sequence[Camera | None]) -> BayesState:
        known = state.view.camera
        if len(cameras) != len(known.pose):
            raise InputError(f"expected a camera or None for each of the {len(known.pose)} streams, not {len(cameras)}")
        rows = [
            Camera(*(field.to(known.pose) for field in one or [field[stream] for field in known]))
            for stream, one in enumerate(cameras)
        ]
        given = torch.tensor([one is not None for one in cameras], device=known.pose.device)
        return state._replace(view=self.follower.place(state.view, stack_cameras(rows), given))

    def poses(self, state: BayesState) -> Tensor:
        """Return the poses (B, 3, 4) from which the last frames were taken, as given or as estimated."""
        return state.view.camera.pose

    def forward(self, state: BayesState, observation: FrameObservation) -> tuple[BayesState, SlotTracks]:
        seen = _with_a_box(observation)
        dt, active, detecting = seen.dt.unsqueeze(1), seen.active.unsqueeze(1), seen.detecting.unsqueeze(1)
        predicted, givens, validity = self.predict(state, seen)
        slots, belief, figures, hidden, missed, unlearned, trees, scene, view = predicted

        # Give each track its detection, and a free slot to each valid one that no track explains.
        pairs, gain = self.network.pair(givens, seen, slots)
        births = self.rules.begin(slots, givens, pairs, seen.boxes, validity)
        taken, born = pairs.masked_fill(births, 1.0), births.any(2)
        weight, (all_feet, all_sides) = taken.sum(2, True), feet_and_sides(seen.boxes)
        own = taken @ torch.cat([all_feet, all_sides, validity.clamp_min(-20.0).unsqueeze(2)], 2)
        their_feet, their_sides, quality = (own / weight.clamp_min(1e-6)).split_with_sizes([2, 2, 1], 2)
        detected = weight[..., 0] > 0.5

        # Step ii: find the feet. Step iii: update with them.
        middle = givens.expected.feet.lerp(their_feet, weight if self.network.whole else weight * born.unsqueeze(2))
        rate = -torch.expm1(-dt / self.size_memory) if self.size_memory > 0 else torch.zeros_like(dt)
        rate = torch.where(born, 1.0, rate).unsqueeze(2) * weight
        sides = sides_at(givens.expected, middle.unsqueeze(2))[:, :, 0].lerp(their_sides, rate)
        givens = Givens(givens.expected, givens.cov, givens.present, trees, givens.confidence * pairs)
        feet, product = self.network(givens, seen, middle, sides)
        feet = their_feet.where(born.unsqueeze(2), feet)
        found = (product.exp() > self.min_product) & active & ~slots.free[:, 0]
        found = found | (detected if self.network.whole else born)
        anew = born if self.kalman else found
        belief, figures = self.motion.update(belief, figures, view.camera, feet, sides, found, anew)
        slots = self.rules(slots, dt * detecting, detected, quality[..., 0], (pairs * gain).sum(2))

        # See who is hidden, and learn the looks of those in plain view.
        now = expect(view.camera, belief.position.transpose(1, 2), figures)
        boxes = as_boxes(now.feet, now.sides)
        cover = self.network.occlusion.cover(boxes.unsqueeze(2), boxes, (givens.present | born) & found)[..., 0]
        hidden = (hidden + dt).masked_fill(active & (found | (cover <= self.network.occlusion.hidden_share)), 0.0)
        missed, clear = slots.unseen[:, 0].where(detecting, missed), cover < self.clear_share
        taught = born | (detected & found & clear & (unlearned + dt >= self.lesson_interval))
        trees = self.network.classifier.learn(trees, seen.images, seen.size, feet, sides[..., 1], taught)
        unlearned = (unlearned + dt).masked_fill(taught, 0.0)

        likely = (found | ~clear | ~detecting) & (missed <= self.report_unseen)
        tracks = SlotTracks(
            slots.ids[:, 0],
            boxes,
            slots.evidence[:, 0].sigmoid(),
            taken.argmax(2).masked_fill(~detected, -1),
            slots.confirmed[:, 0] & (detected | likely) & active,
            born,
            quality[..., 0],
            image_shift(state.view, view),
            None,
            None,
        )
        return BayesState(slots, belief, figures, hidden, missed, unlearned, trees, scene, view), tracks

    @torch.jit.export
    def predict(self, state: BayesState, seen: FrameObservation) -> tuple[BayesState, Givens, Tensor]:
        """Step i. Return the state before the update, what the factors need, and each detection's log-odds (B, D)."""
        slots, belief, figures, hidden, missed, unlearned, trees, scene, view = state
        dt = seen.dt.view(-1, 1, 1)
        scene, validity = self.quality(scene, to_planes(seen.boxes), seen.scores.unsqueeze(1), dt)
        validity = validity[:, 0]
        if self.network.priors.is_fitted():
            validity = self.network.priors.validate(seen.boxes, seen.scores, seen.size)
        validity = validity.masked_fill(seen.scores <= 0, -1e4)
        view, moved = self.follower(view, seen, validity.sigmoid())
        belief, figures, expected, cov = self.motion(belief, figures, dt, moved, view.camera)
        slots = self.rules.end(slots, dt, view.camera, expected, hidden)
        trees = self.network.classifier.forget(trees, slots.free[:, 0])
        present = slots.confirmed[:, 0] & (missed <= self.lingering)
        confidence = validity.sigmoid().unsqueeze(1).expand(-1, present.size(1), -1)
        state = BayesState(slots, belief, figures, hidden, missed, unlearned, trees, scene, view)
        return state, Givens(expected, cov, present, trees, confidence), validity

    def factor_maps(self, state: BayesState, observation: FrameObservation, rows: int, columns: int) -> Tensor:
        """Return the logarithms (5, B, K, rows, columns) of each slot's `FACTORS`, for feet anywhere in the frame."""
        seen = _with_a_box(observation)
        givens = self.predict(state, seen)[1]
        grid = torch.cartesian_prod(cell_centres(rows, seen.size), cell_centres(columns, seen.size)).flip(1)
        feet = ((grid + 1) / 2 * seen.size[:, None, None]).expand(-1, givens.present.size(1), -1, -1)
        return self.network.factors(givens, seen, feet, sides_at(givens.expected, feet)).unflatten(3, [rows, columns])


def _with_a_box(seen: FrameObservation) -> FrameObservation:
    """Reductions need something to reduce."""
    boxes, scores, dt, images, size, active, detecting = seen
    if boxes.size(1) == 0:
        boxes, scores = boxes.new_zeros(dt.size(0), 1, 4), scores.new_zeros(dt.size(0), 1)
    return FrameObservation(boxes, scores, dt, images, size, active, detecting)

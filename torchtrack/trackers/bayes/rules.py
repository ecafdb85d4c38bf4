"""Section 2.4 of the paper: when a track begins and ends, on top of the shared life cycle."""

from torch import Tensor, nn

from torchtrack.geometry.boxes import pairwise_iou
from torchtrack.geometry.camera import Camera
from torchtrack.geometry.standing import share_in_view
from torchtrack.tensors import scalar
from torchtrack.trackers.bayes.figures import Expected, as_boxes
from torchtrack.trackers.bayes.network import Givens
from torchtrack.trackers.slots import SlotLifeCycle, Slots


class TrackRules(nn.Module):
    """See `BayesTracker` for the arguments."""

    def __init__(self, max_hidden: float, max_unseen: float, birth_doubt: float) -> None:
        super().__init__()
        self.life_cycle, self.max_hidden = SlotLifeCycle(max_unseen), float(max_hidden)
        self.least_in_view, self.most_overlap = 0.2, 0.5
        self.birth_doubt, self.support_gain = scalar(birth_doubt), scalar(0.3)

    def end(self, slots: Slots, dt: Tensor, camera: Camera, expected: Expected, hidden: Tensor) -> Slots:
        """Let `dt` (B, 1, 1) pass, and end those who have left the image or been `hidden` (B, K) for too long."""
        free, confirmed, ids, evidence, unseen, last_id = slots
        in_view = share_in_view(camera, as_boxes(expected.feet, expected.sides), expected.in_front)
        ended = ((in_view < self.least_in_view) | (hidden > self.max_hidden)).unsqueeze(1)
        return self.life_cycle.age(Slots(free | ended, confirmed, ids, evidence, unseen, last_id), dt)

    def begin(self, slots: Slots, givens: Givens, pairs: Tensor, boxes: Tensor, validity: Tensor) -> Tensor:
        """Give free slots to the `boxes` (B, D, 4) that pass equation 6, where nobody is predicted: (B, K, D)."""
        overlap = pairwise_iou(as_boxes(givens.expected.feet, givens.expected.sides), boxes)
        explained = ((overlap * givens.present.unsqueeze(2)).amax(1) > self.most_overlap) | (pairs.sum(1) > 0.5)
        newcomers = validity.masked_fill(explained | (validity <= 0), -1e4)
        return self.life_cycle.admit(slots, newcomers.unsqueeze(2)).transpose(1, 2)

    def forward(self, slots: Slots, looked: Tensor, detected: Tensor, validity: Tensor, gain: Tensor) -> Slots:
        """Weigh the `validity` and `gain` (B, K) of the `detected`, for the seconds (B, 1) that a detector `looked`."""
        support = validity + (-self.birth_doubt).where(slots.free[:, 0], self.support_gain * gain)
        return self.life_cycle(slots, looked.clamp_min(1e-8).unsqueeze(2), detected.unsqueeze(1), support.unsqueeze(1))

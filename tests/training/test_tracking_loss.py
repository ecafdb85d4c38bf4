import torch

from tests.pictures import bar_pictures
from torchtrack.detectors import FieldDetector
from torchtrack.detectors.trainable import Targets
from torchtrack.geometry import pairwise_iou
from torchtrack.trackers import FusionTracker, Observation
from torchtrack.training.tracking.loss import TrackingLoss
from torchtrack.training.tracking.tape import Truth


def truth_for(found, true):
    overlap, nearest = pairwise_iou(found.detach(), true).max(2)
    owners = (nearest + 1) * (overlap > 0.4)
    return Truth(true, torch.arange(1, true.size(1) + 1).unsqueeze(0), owners, 10.0 * (owners > 0))


def test_a_perfect_tracker_loses_next_to_nothing_and_a_swap_is_dear():
    loss, boxes = TrackingLoss(FusionTracker()), torch.tensor([[[0.0, 0, 40, 100], [200, 0, 240, 100]]])
    seen, past = Observation(boxes, torch.full((1, 2), 0.99), torch.tensor([0.1])), loss.init_state(1, 4)
    for _ in range(8):
        past, losses = loss(past, seen, truth_for(boxes, boxes))
    assert past.person.tolist() == [[1, 2, 0, 0]]
    assert losses["boxes"] < 0.01
    _, swapped = loss(past, seen, truth_for(boxes, boxes.flip(1)))
    assert swapped["pairing"] > losses["pairing"] + 5
    assert swapped["boxes"] > 1.5


def test_a_tracking_loss_reaches_the_detectors_weights_and_falls():
    image, boxes = next(bar_pictures(1, size=(96, 64)))
    frames = torch.stack([torch.from_numpy(image).permute(2, 0, 1).roll(2 * step, 2) for step in range(3)])
    truth = torch.tensor(boxes).float() + torch.tensor([2.0, 0, 2, 0]) * torch.arange(3).view(3, 1, 1)
    detector, loss = (
        FieldDetector("small", width=8, pretrained=True, max_people=4),
        TrackingLoss(FusionTracker().train()),
    )
    # Begin with a detector that finds the bars, but has learned boxes that are too large.
    everyone, optimizer = torch.ones(3, 2, dtype=torch.bool), torch.optim.Adam(detector.train().parameters(), 5e-3)
    for _ in range(30):
        optimizer.zero_grad()
        targets = Targets(truth + torch.tensor([-4, -6, 4, 6]), everyone, ~everyone)
        sum(detector.losses(frames / 255, targets).values()).backward()
        optimizer.step()
    optimizer, history = torch.optim.Adam(detector.parameters(), 5e-4), []
    for _ in range(15):
        past, total = loss.init_state(1, 8), 0
        for found, scores, true in zip(*(part.split(1) for part in (*detector(frames), truth))):
            past, losses = loss(past, Observation(found, scores, torch.tensor([0.1])), truth_for(found, true))
            total = total + losses["boxes"]
        optimizer.zero_grad()
        total.backward()
        assert history or detector.backbone.conv1.weight.grad.any()
        optimizer.step()
        history.append(total.item())
    assert max(history[-3:]) < 0.7 * history[0], history

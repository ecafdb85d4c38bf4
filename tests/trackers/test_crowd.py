import numpy as np
import pytest
import torch

from tests.helpers import texture
from tests.stages.crowd import crowd_tracker, tracker_inputs
from torchtrack import InputError, Tracker
from torchtrack.features.motion_patterns import pattern_of
from torchtrack.models import CrowdModel, DivergenceEmission
from torchtrack.trackers import CrowdTracker
from torchtrack.trackers.crowd.presence import ForegroundFit

WIDTH, HEIGHT = 128, 64
FLOOR, COAT = 0.35 + 0.3 * texture(HEIGHT, WIDTH, 1), (4 * texture(32, 12, 2) - 1.7).clamp(0, 1)


def frame(*lefts):
    """Return the floor with a person of 12 by 32 pixels at each of the `lefts`."""
    image = torch.nn.functional.pad(FLOOR, [100, 100])
    for left in lefts:
        image[:, 16:48, 100 + left : 112 + left] = COAT
    return image[..., 100:-100]


def box(left):
    return [left, 16, left + 12, 48]


def follow(lefts, model=None, **settings):
    """Start from the first of the `lefts`, and return the tracks of each frame. None is a frame without the person."""
    tracker = Tracker(CrowdTracker(model or CrowdModel(WIDTH, HEIGHT), given_starts=True, particles=50, **settings))
    images = [frame() if left is None else frame(left) for left in lefts]
    return [tracker.update(None if index else [box(lefts[0])], frame=image) for index, image in enumerate(images)]


def test_a_target_partly_outside_is_followed_in_and_ends_when_it_leaves():
    lefts = list(range(-5, 150, 2))
    for left, tracks in zip(lefts, follow(lefts, model=flowing(2.0))):
        if left < WIDTH - 12:
            assert tracks.ids.tolist() == [1]
            assert tracks.boxes[0, ::2].mean() == pytest.approx(left + 6, abs=3)
        elif left > WIDTH + 6:
            assert len(tracks) == 0


def test_a_target_that_vanishes_ends_and_one_that_stands_still_does_not():
    assert len(follow([40] * 30, max_unseen=0.4)[-1]) == 1
    assert len(follow([40] * 5 + [None] * 25, max_unseen=0.4)[-1]) == 0


def flowing(speed):
    """Return a model in which everything moves to the right."""
    model, slopes = CrowdModel(WIDTH, HEIGHT, states=1), torch.tensor([[0.7, 0], [0, 0.7], [-0.7 * speed, 0]])
    pattern = pattern_of(torch.zeros(3), slopes @ slopes.T + 0.02 * torch.eye(3))
    model.hmm.emission = DivergenceEmission(pattern.expand(len(model.hmm.start()), 1, 9))
    return model


def test_the_learned_prior_keeps_up_with_a_runner_who_is_lost_without_it():
    lefts = list(range(4, 110, 7))
    errors = [abs(follow(lefts, flowing(7.0), learned_prior=on)[-1].boxes[0, 0] - lefts[-1]) for on in (True, False)]
    assert errors[0] < 3
    assert errors[1] > 20


def test_a_detector_starts_each_person_once_and_the_template_bridges_its_misses():
    tracker = Tracker(CrowdTracker(CrowdModel(WIDTH, HEIGHT), particles=50))
    for index, left in enumerate(range(10, 50)):
        seen = [box(left), box(left + 1), [100, 5, 110, 30]] if index % 10 < 3 else None
        tracks = tracker.update(seen, seen and [0.95, 0.6, 0.3] if index else [0.95, 0.2, 0.3], frame=frame(left))
        assert tracks.ids.tolist() == [1]
        assert tracks.predicted.item() == (seen is None)
        assert tracks.boxes[0, 0] == pytest.approx(left, abs=3)


def test_degenerate_boxes_and_a_stream_without_frames_stay_finite():
    tracker = Tracker(CrowdTracker(CrowdModel(WIDTH, HEIGHT), given_starts=True, particles=8))
    boxes = np.array([[[10, 10, 10, 10], [500, 500, 520, 560], box(40)]] * 2)
    tracker.update(boxes, frame=[frame(40)] * 2)
    for _ in range(3):
        tracks = tracker.update(None, frame=[frame(40), None])
    assert all(leaf.isfinite().all() for leaf in torch.utils._pytree.tree_leaves(tracker.state))
    assert tracks[1].boxes[-1].tolist() == pytest.approx(box(40), abs=2)


def test_a_frame_of_another_size_than_the_models_is_refused():
    with pytest.raises(InputError, match="fitted for frames of 100x50, not 128x64"):
        Tracker(CrowdTracker(CrowdModel(100, 50))).update(None, frame=frame())


def test_a_gradient_reaches_every_parameter():
    tracker, (state, observation) = crowd_tracker().train(), tracker_inputs(3, 4)
    state = torch.utils._pytree.tree_map(torch.Tensor.detach, state)
    for count in (4, 0, 0):
        seen = observation._replace(boxes=observation.boxes[:, :count], scores=observation.scores[:, :count])
        state, _ = tracker(state, seen)
    leaves = [leaf for leaf in torch.utils._pytree.tree_leaves(state) if leaf.requires_grad]
    sum((leaf * torch.rand_like(leaf)).sum() for leaf in leaves).backward()
    gradients = {name: one.grad for name, one in tracker.named_parameters() if "life_cycle" not in name}
    unreached = [name for name, grad in gradients.items() if grad is None or not (grad.isfinite().all() and grad.any())]
    assert unreached == ["model.hmm.start_logits"]


def test_a_box_fits_best_on_foreground_that_is_not_anothers():
    foreground = torch.zeros(1, 1, HEIGHT // 2, WIDTH // 2)
    foreground[..., 8:24, 10:18] = foreground[..., 8:24, 40:48] = 1
    codes = torch.tensor([[x, 32, np.log(16), np.log(32)] for x in (28, 58, 88)], dtype=torch.float32)
    size, particles = torch.tensor([[WIDTH, HEIGHT]]).float(), codes.expand(1, 2, 3, 4)
    own, empty, taken = ForegroundFit()(foreground, codes[None, ::2], torch.ones(1, 2), particles, size)[0, 0].tolist()
    assert own > 0.8 > 0.5 > taken > 0.1 > empty

"""The stages of `movement`, and the flow that carries boxes between a detector's frames."""

import torch

from tests.helpers import random_boxes, texture
from tests.stages.core import SLOTS, Stage
from torchtrack.features.box_flow import BoxFlow
from torchtrack.features.level_lines import Lines, MovementFeatures
from torchtrack.features.line_histograms import LineHistograms
from torchtrack.fields.corners import CornerField
from torchtrack.fields.search import FieldSearch
from torchtrack.models.boosting import BoostedClassifier
from torchtrack.trackers.movement import MovementTracker
from torchtrack.trackers.step import FrameObservation


def textures(batch, rows, columns, seed=0):
    return torch.stack([texture(rows, columns, seed + index) for index in range(batch)])


def feature_inputs(batch, count):
    stage = MovementFeatures(colour=True)
    background, _ = stage(stage.init_state(batch, 12, 16), textures(batch, 12, 16), torch.ones(batch) * 100)
    return background, torch.rand(batch, 3, 12, 16), torch.rand(batch) + 1


def line_inputs(batch, count):
    return (Lines(10 * torch.rand(batch, 3, 12, 16), 6 * torch.rand(batch, 3, 12, 16) - 3),)


def shift_inputs(planes):
    def inputs(batch, count):
        wide = textures(batch, 48, 66)[:, planes]
        boxes = random_boxes(batch, count, extent=60) / 3 + 5
        return wide[..., 1:65] ** 4, wide[..., :64] ** 4, boxes, torch.rand(batch, count, 2)

    return inputs


def classifier():
    made, generator = BoostedClassifier(3, 4), torch.Generator().manual_seed(0)
    for parameter in made.parameters():
        parameter.data = torch.rand(parameter.shape, generator=generator) * 3
    made.generative[1] = 1
    return made


def tracker():
    return MovementTracker(rows=32, columns=48, levels=1, iterations=3)


def tracker_inputs(batch, count):
    """Return a state in the middle of a scene, and a frame with people found, missed and new."""
    step, dt, yes = tracker(), 0.1 + torch.rand(batch) / 50, torch.ones(batch, dtype=torch.bool)
    people = torch.tensor(
        [[20.0, 10, 50, 90], [36, 18, 66, 100], [130, 20, 160, 110], [85, 5, 110, 75], [165, 0, 190, 60]]
    )
    ground, clothes = 0.4 + textures(batch, 32, 48) / 10, torch.rand(batch, 3, 32, 48)

    def observe(time, who, scores):
        images = ground.clone()
        for left, top, right, bottom in (people[: 3 * bool(time)] / 4).int().tolist():
            images[:, :, top:bottom, left + time : right + time] = clothes[:, :, top:bottom, left:right]
        boxes = people[who] + torch.tensor([4.0, 0, 4, 0]) * time + torch.randn(batch, len(who), 4)
        scores = torch.tensor(scores) - torch.rand(batch, len(who)) / 50
        size = torch.tensor([[192.0, 128]]).repeat(batch, 1)
        return FrameObservation(boxes, scores, dt if time else 1000 * dt, images, size, yes, yes.clone())

    state, _ = step(step.init_state(batch, SLOTS), observe(0, [], []))
    for time in (1, 2):
        state, _ = step(state, observe(time, [0, 1, 2], [0.9, 0.8, 0.85]))
    state, _ = step(state, observe(3, [0, 1, 2, 4], [0.9, 0.8, 0.85, 0.63]))  # a target that is not confirmed yet
    state.slots.evidence[..., 2] += 30  # and one that is at the limit
    return state, observe(4, [1, 2, 3, 3][:count], [0.8, 0.7, 0.9, 0.2][:count])


STAGES = {
    "BoostedClassifier": Stage(classifier, lambda batch, count: (torch.rand(batch, 3, count, 4) / 2,)),
    "BoxFlow": Stage(BoxFlow, shift_inputs(slice(3))),
    "CornerField": Stage(CornerField, line_inputs),
    "FieldSearch": Stage(lambda: FieldSearch(levels=2, iterations=3), shift_inputs(0)),
    "LineHistograms": Stage(LineHistograms, line_inputs),
    "MovementFeatures": Stage(lambda: MovementFeatures(colour=True), feature_inputs),
    "MovementTracker": Stage(tracker, tracker_inputs),
}
NOT_STAGES = {"CascadeDetector": "rejects windows early, so its shapes depend on the data; its parts are stages"}

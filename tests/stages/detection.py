"""The stages of the field detector."""

import torch

from tests.helpers import random_boxes, texture
from tests.stages.core import Stage
from torchtrack import detectors, fields


def field_inputs(batch, count):
    boxes = torch.tensor([[20.0, 10, 60, 90], [110, 30, 140, 100], [0, 100, 50, 140], [90, 110, 150, 150]])[:count]
    return (fields.BoxesToField()(boxes + torch.rand(batch, count, 4), torch.rand(batch, count) + 0.1, 160, 160),)


def field_detector():
    detector = detectors.FieldDetector("small", input_size=32, width=4, tallest=100, max_people=3, min_score=0)
    for norm in detector.modules():
        if isinstance(norm, torch.nn.BatchNorm2d):
            norm.weight.data.fill_(1)  # a residual branch starts at 0, and then passes no gradient
            norm.train = lambda mode, norm=norm: norm  # while it gathers statistics, a norm ties the batch together
    detector.heads.weight.data *= 5
    return detector


def images(batch, count):
    return (torch.stack([texture(40, 48, int(torch.randint(1000, ()))) for _ in range(batch)]) * (count > 0),)


STAGES = {
    "FieldDetector": Stage(field_detector, images),
    "BoxesToField": Stage(
        lambda: fields.BoxesToField(density=True),
        lambda batch, count: (random_boxes(batch, count, extent=40), torch.rand(batch, count), 64, 80),
    ),
    "FieldToBoxes": Stage(lambda: fields.FieldToBoxes(count=2), field_inputs),
}

"""The stages of the field detector."""

import torch

from tests.helpers import random_boxes
from tests.stages.core import Stage
from torchtrack import fields


def field_inputs(batch, count):
    boxes = torch.tensor([[20.0, 10, 60, 90], [110, 30, 140, 100], [0, 100, 50, 140], [90, 110, 150, 150]])[:count]
    return (fields.BoxesToField()(boxes + torch.rand(batch, count, 4), torch.rand(batch, count) + 0.1, 160, 160),)


STAGES = {
    "BoxesToField": Stage(
        lambda: fields.BoxesToField(density=True),
        lambda batch, count: (random_boxes(batch, count, extent=40), torch.rand(batch, count), 64, 80),
    ),
    "FieldToBoxes": Stage(lambda: fields.FieldToBoxes(count=2), field_inputs),
}

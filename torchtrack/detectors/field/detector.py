"""From images to fields, and from fields to boxes."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.detectors.base import Detections, ScoreScale
from torchtrack.detectors.field.loss import field_losses
from torchtrack.detectors.field.network import DEFAULT_BACKBONE, Neck, make_backbone
from torchtrack.detectors.precision import Precision, fold_batch_norms
from torchtrack.detectors.trainable import Targets, TrainableDetector
from torchtrack.errors import InputError
from torchtrack.fields.peaks import local_maxima
from torchtrack.geometry.boxes import mutual_iou, to_planes

SECOND_LOOK = 0.4  # the scale at which tall people are looked for


class FieldMaps(NamedTuple):
    logits: Tensor  # (B, rows, columns) of the field
    boxes: Tensor  # (B, rows, columns, 4) xyxy: that of the person whom each cell belongs to


class FieldDetector(TrainableDetector):
    """Predict Negri's detection field at a stride of 4, and at each cell the size of a person and the way to their
    centre. The field's peaks are the people, as in CenterNet (Zhou et al. 2019).

    Shapes are fixed and nothing waits for the device, so it scripts and exports whole. Boxes and scores have gradients.

    Args:
        backbone: A timm model's name, or "small" for real time on a CPU.
        input_size: An image whose shorter side is longer is shrunk to this.
        width: The channels of the neck's last layer.
        tallest: People with more rows than this, after shrinking, are looked for in a second, smaller copy of the
            image. That costs a sixth more, and spares the network from learning every size. 0 looks only once.
        pretrained: Start from the backbone's pretrained weights, which download on first use.
        max_people: The boxes for each image and look, padding included.
    """

    mean: Tensor
    spread: Tensor

    def __init__(
        self,
        backbone: str = DEFAULT_BACKBONE,
        input_size: int = 576,
        width: int = 32,
        tallest: int = 0,
        pretrained: bool = False,
        max_people: int = 200,
        min_score: float = 0.05,
        max_overlap: float = 0.55,
    ) -> None:
        super().__init__(input_size, ScoreScale(1.7, 0.7), min_score, max_overlap)
        if not 2 <= width <= 1024 or max_people < 1:
            raise InputError(f"width must be from 2 to 1024 and max_people 1 or more, not {width} and {max_people}")
        self.backbone_name, self.width, self.tallest, self.max_people = backbone, width, tallest, max_people
        self.stride, self.second_look = 4, SECOND_LOOK
        self.backbone, channels, (mean, spread) = make_backbone(backbone, pretrained)
        self.neck = Neck(channels, width)
        self.heads = nn.Conv2d(width, 5, 3, padding=1)  # the field, the log of the size, and the offset
        nn.init.normal_(self.heads.weight, std=0.01)
        self.heads.bias = nn.Parameter(torch.tensor([-4.0, math.log(28), math.log(72), 0.0, 0.0]))
        self.register_buffer("mean", torch.tensor(mean).view(-1, 1, 1))
        self.register_buffer("spread", torch.tensor(spread).view(-1, 1, 1))
        self.eval()

    def maps(self, pixels: Tensor) -> FieldMaps:
        """Run the network on floats in [0, 1], at their own size."""
        inputs = ((pixels - self.mean) / self.spread).contiguous(memory_format=torch.channels_last)
        outputs = self.heads(self.neck(self.backbone(inputs))).permute(0, 2, 3, 1).to(pixels.dtype)
        down = torch.arange(outputs.size(1), dtype=pixels.dtype, device=pixels.device)
        across = torch.arange(outputs.size(2), dtype=pixels.dtype, device=pixels.device)
        cells = (torch.stack(torch.meshgrid([across, down], indexing="xy"), 2) + 0.5) * self.stride
        half = outputs[..., 1:3].clamp_max(10.0).exp() / 2
        centre = cells + outputs[..., 3:] * half / 2
        return FieldMaps(outputs[..., 0], torch.cat([centre - half, centre + half], 3))

    def candidates(self, images: Tensor) -> Detections:
        pixels = self._shrunk(images)
        boxes, scores = self._peaks(pixels, images)
        if self.tallest == 0:
            return Detections(boxes, scores)
        tall_boxes, tall_scores = self._peaks(self._shrunk(pixels, self.second_look), images)
        limit = self.tallest * images.size(2) / pixels.size(2)
        scores = scores * (boxes[..., 3] - boxes[..., 1] < limit)
        tall_scores = tall_scores * (tall_boxes[..., 3] - tall_boxes[..., 1] > 0.7 * limit)
        return Detections(torch.cat([boxes, tall_boxes], 1), torch.cat([scores, tall_scores], 1))

    def forward(self, images: Tensor) -> Detections:
        """Return one box for each person, strongest first. `images` (B, 3, H, W) are uint8, or floats in [0, 1]."""
        boxes, scores = self.candidates(images)
        boxes, scores = _strongest_first(boxes, scores * (scores >= self.min_score))
        # Greedy suppression in rounds (Zheng et al. 2021): a box that was itself suppressed suppresses no longer.
        clashes = (mutual_iou(to_planes(boxes.detach())) > self.max_overlap).triu(1).to(scores.dtype)
        kept = torch.ones_like(scores).unsqueeze(1)
        for _ in range(5):
            kept = (torch.bmm(kept, clashes) == 0).to(scores.dtype)
        boxes, scores = _strongest_first(boxes, scores * kept.squeeze(1))
        return Detections(boxes * (scores > 0).unsqueeze(2), scores)

    def _peaks(self, pixels: Tensor, images: Tensor) -> tuple[Tensor, Tensor]:
        """Return the boxes at the field's peaks, in the pixels of the `images`, and their scores."""
        logits, cell_boxes = self.maps(pixels)
        heights, index = local_maxima(logits.detach().sigmoid(), self.max_people, 1)
        corners = cell_boxes.flatten(1, 2).gather(1, index.unsqueeze(2).expand(-1, -1, 4)).unflatten(2, [2, 2])
        across, down = images.size(3) / pixels.size(3), images.size(2) / pixels.size(2)
        boxes = torch.stack([corners[..., 0] * across, corners[..., 1] * down], 3).flatten(2)
        found = heights > 0
        return boxes * found.unsqueeze(2), self._calibrated(logits.flatten(1).gather(1, index)) * found

    def losses(self, images: Tensor, targets: Targets) -> dict[str, Tensor]:
        logits, boxes = self.maps(images)
        return field_losses(logits, boxes, targets, self.stride)

    def arguments(self) -> dict[str, Any]:
        sizes = {name: getattr(self, name) for name in ("input_size", "width", "tallest")}
        return {"backbone": self.backbone_name, **sizes}

    def fold_norms(self) -> None:
        """Merge the norms into their convolutions, in place, for inference alone."""
        fold_batch_norms(self.neck)
        if self.backbone_name.startswith(("resnet1", "resnet3", "resnet5", "small")):  # each norm follows its layer
            fold_batch_norms(self.backbone)

    def accelerate(self, mixed_precision: bool = True) -> None:
        self.fold_norms()
        self.to(memory_format=torch.channels_last)
        self.backbone = Precision(self.backbone, fast=mixed_precision)


def _strongest_first(boxes: Tensor, scores: Tensor) -> tuple[Tensor, Tensor]:
    scores, order = torch.sort(scores, stable=True, dim=1, descending=True)
    return boxes.gather(1, order.unsqueeze(2).expand(-1, -1, 4)), scores

"""Where an exported tracker's boxes come from. Each returns them for N views, with its own part of the next state."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from torchtrack.deploy.cameras import pack, unpack
from torchtrack.deploy.flat import Tensors
from torchtrack.detectors import CascadeDetector, Detections, FieldDetector
from torchtrack.detectors.cascade.windows import Grid
from torchtrack.features.level_lines import LineBackground
from torchtrack.geometry.camera import Camera


def images_of(frames: Tensor) -> Tensor:
    """Turn `frames` (B, H, W, 3) or (B, C, H, W, 3) into images (N, 3, H, W)."""
    return frames.flatten(0, -4).permute(0, 3, 1, 2)


class GivenBoxes(nn.Module):
    def forward(self, state: Tensors, inputs: Tensors, dt: Tensor) -> tuple[Tensors, Detections]:
        nothing: dict[str, Tensor] = {}
        boxes, scores = inputs["boxes"], inputs["scores"]
        return nothing, Detections(boxes.flatten(0, -3), scores.flatten(0, -2))


class NoBoxes(nn.Module):
    def forward(self, state: Tensors, inputs: Tensors, dt: Tensor) -> tuple[Tensors, Detections]:
        nothing: dict[str, Tensor] = {}
        views = inputs["active"].numel()
        return nothing, Detections(dt.new_zeros(views, 1, 4), dt.new_zeros(views, 1))


class FieldBoxes(nn.Module):
    def __init__(self, detector: FieldDetector) -> None:
        super().__init__()
        detector.fold_norms()
        self.detector = detector

    def forward(self, state: Tensors, inputs: Tensors, dt: Tensor) -> tuple[Tensors, Detections]:
        nothing: dict[str, Tensor] = {}
        return nothing, self.detector(images_of(inputs["frames"]))


class CascadeBoxes(nn.Module):
    """`CascadeWatch` for a batch. The backgrounds join the state in the first step, which tells their size."""

    cameras: Tensor
    grids: dict[str, list[Grid]]

    def __init__(self, detector: CascadeDetector, cameras: Sequence[Camera]) -> None:
        super().__init__()
        self.detector, self.grids = detector, {}
        self.register_buffer("cameras", pack(cameras) if cameras else torch.zeros(0, 27))

    def forward(self, state: Tensors, inputs: Tensors, dt: Tensor) -> tuple[Tensors, Detections]:
        images, batch = images_of(inputs["frames"]), state["seen_slots"].size(0)
        views, height, width = images.size(0) // batch, images.size(2), images.size(3)
        before: list[LineBackground] = []
        while f"cascade.{len(before)}.age" in state:
            counts, age = state[f"cascade.{len(before)}.counts"], state[f"cascade.{len(before)}.age"]
            before.append(LineBackground(counts.flatten(0, 1), age.flatten(0, 1)))
        dt = dt.view(batch, 1).masked_fill(state["seen_slots"].unsqueeze(1) == 0, 1e-3).expand(batch, views)
        after, octaves = self.detector.moving_votes(before, images, (dt * inputs.get("active", dt > 0)).flatten())
        own: dict[str, Tensor] = {}
        for level, (counts, age) in enumerate(after):
            own[f"cascade.{level}.counts"] = counts.unflatten(0, [batch, views])
            own[f"cascade.{level}.age"] = age.unflatten(0, [batch, views])

        all_boxes, all_scores = [], []
        for index in range(images.size(0)):
            votes = [octave[index] for octave in octaves]
            boxes, sums = self.detector.find(votes, self._grids(votes, width, height, index % views), width, height)
            boxes, scores = self.detector.merge(boxes, sums)
            all_boxes.append(boxes)
            all_scores.append(scores)
        return own, Detections(nn.utils.rnn.pad_sequence(all_boxes, True), nn.utils.rnn.pad_sequence(all_scores, True))

    def _grids(self, votes: list[Tensor], width: int, height: int, view: int) -> list[Grid]:
        key = f"{width}x{height} of camera {view} on {votes[0].device}"
        if key not in self.grids:
            camera = unpack(self.cameras[view].cpu()) if self.cameras.size(0) > 0 else None
            self.grids[key] = self.detector.lay(votes, width, height, camera)
        return self.grids[key]

"""Another library's detector, as a function of one image."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torchtrack.detectors.base import Detections, Detector
from torchtrack.errors import InputError


class FunctionDetector(Detector):
    """Call a function on each image.

    Args:
        function: Takes an RGB array (H, W, 3) of uint8. Returns the people as xyxy boxes (D, 4) and scores (D,) in
            [0, 1], as supervision's `Detections`, or None for nobody.
        min_score: Boxes with a lower score are cut.
        max_overlap: A box whose IoU with a stronger one is higher is suppressed.
    """

    def __init__(self, function: Callable[[Any], Any], min_score: float = 0.05, max_overlap: float = 0.6) -> None:
        super().__init__(min_score, max_overlap)
        self.function = function

    def candidates(self, images: Tensor) -> Detections:
        # Each is a copy, as some libraries draw on their input.
        found = [self._checked(self.function(image.permute(1, 2, 0).numpy(force=True).copy())) for image in images]
        boxes, scores = Detections.pad([boxes for boxes, _ in found], [scores for _, scores in found])
        return Detections(boxes.to(images.device), scores.to(images.device))

    def _checked(self, result: Any) -> tuple[Tensor, Tensor]:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        if hasattr(result, "xyxy"):
            result = result.xyxy, [1.0] * len(result.xyxy) if result.confidence is None else result.confidence
        parts: Any = ([], []) if result is None else result
        try:
            boxes, scores = (torch.as_tensor(part).float().cpu() for part in parts)
        except (TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"the detector {name} must return boxes and scores: {error}") from error
        boxes = boxes if boxes.numel() else boxes.reshape(0, 4)
        if scores.dim() != 1 or boxes.shape != (len(scores), 4):
            found = f"{tuple(boxes.shape)} and {tuple(scores.shape)}"
            raise InputError(f"the detector {name} must return boxes (D, 4) and scores (D,), not {found}")
        if ((scores < 0) | (scores > 1)).any() or (boxes[:, 2:] < boxes[:, :2]).any():
            raise InputError(f"the detector {name} must return left, top, right, bottom, and scores in [0, 1]")
        return boxes, scores

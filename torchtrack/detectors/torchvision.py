"""torchvision's detectors, trained on COCO."""

from typing import Any

import torchvision
from torch import Tensor

from torchtrack.detectors.base import FOCAL, TWO_STAGE, UNSCALED, Detections, Detector
from torchtrack.detectors.precision import Precision, fold_frozen_norms
from torchtrack.errors import InputError

_PERSON = 1
_MOST_CANDIDATES = 2000


class TorchvisionDetector(Detector):
    """Any model of `torchvision.models.detection`.

    Args:
        name: Such as "fasterrcnn_resnet50_fpn_v2".
        mixed_precision: Run the backbone in 16 bits where the device is faster that way.
    """

    def __init__(
        self, name: str, min_score: float = 0.05, max_overlap: float = 0.6, mixed_precision: bool = True
    ) -> None:
        super().__init__(min_score, max_overlap)
        known = torchvision.models.list_models(torchvision.models.detection)
        if name not in known:
            raise InputError(f"torchvision has no detector {name!r}; it has {', '.join(known)}")
        try:
            model: Any = torchvision.models.get_model(name, weights="DEFAULT")
        except OSError as error:
            raise InputError(f"torchvision:{name}: its weights cannot be downloaded: {error}") from error
        two_stage = hasattr(model, "roi_heads")
        self.scale = TWO_STAGE if two_stage else FOCAL if name.startswith("retinanet") else UNSCALED
        # Switch off the model's own suppression, and the heads that are of no use here.
        head = model.roi_heads if two_stage else model
        head.nms_thresh, head.score_thresh, head.detections_per_img = 1.0, 0.01, _MOST_CANDIDATES
        if two_stage:
            head.mask_roi_pool = head.keypoint_roi_pool = None
        fold_frozen_norms(model)
        model.backbone = Precision(model.backbone, fast=mixed_precision)
        self.network = model
        self.eval()

    def candidates(self, images: Tensor) -> Detections:
        results = self.network(list(images / 255))
        people = [result["labels"] == _PERSON for result in results]
        boxes = [result["boxes"][chosen] for result, chosen in zip(results, people)]
        scores = [self.scale.apply(result["scores"][chosen]) for result, chosen in zip(results, people)]
        return Detections.pad(boxes, scores)

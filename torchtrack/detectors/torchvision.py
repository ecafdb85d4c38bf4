"""torchvision's detectors, as trained on COCO or by `torchtrack train detector`."""

from typing import Any

import torch
import torchvision
from torch import Tensor

from torchtrack.detectors.base import FOCAL, TWO_STAGE, UNSCALED, Detections, Detector, ScoreScale
from torchtrack.detectors.precision import Precision, fold_batch_norms
from torchtrack.detectors.trainable import Targets, TrainableDetector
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
        self.network = _make_network(name, pretrained=True)
        self.scale = _score_scale(name, self.network)
        _accelerate(self.network, mixed_precision)
        self.eval()

    def candidates(self, images: Tensor) -> Detections:
        boxes, scores = _people(self.network(list(images / 255)))
        return Detections(boxes, self.scale.apply(scores))


class TunedTorchvisionDetector(TrainableDetector):
    """A model of `torchvision.models.detection` to train. It keeps COCO's classes, and so all that it knew of people.

    Args:
        pretrained: Start from its COCO weights, which download on first use.
    """

    def __init__(
        self,
        name: str,
        input_size: int = 576,
        pretrained: bool = False,
        min_score: float = 0.05,
        max_overlap: float = 0.6,
    ) -> None:
        network = _make_network(name, pretrained)
        super().__init__(input_size, _score_scale(name, network), min_score, max_overlap)
        for module in network.modules():
            if isinstance(module, torchvision.ops.FrozenBatchNorm2d):
                module.eps = 1e-5  # some weights come with 0, which the network that is made without them lacks
        self.name, self.network = name, network
        self.eval()

    def candidates(self, images: Tensor) -> Detections:
        pixels = self._shrunk(images)
        boxes, scores = _people(self._run(pixels))
        factors = boxes.new_tensor([images.size(3) / pixels.size(3), images.size(2) / pixels.size(2)] * 2)
        return Detections(boxes * factors, self._calibrated(scores.logit(1e-7)) * (scores > 0))

    def losses(self, images: Tensor, targets: Targets) -> dict[str, Tensor]:
        """These networks know no regions to ignore, so those are painted grey where no person's box covers them."""
        images, truth = images.clone(), []
        for image, boxes, people, ignored in zip(images, *targets):
            hidden = torch.zeros_like(image[0], dtype=torch.bool)
            for chosen, hide in ((ignored, True), (people, False)):
                for left, top, right, bottom in boxes[chosen].round().clamp_min(0).long().tolist():
                    hidden[top:bottom, left:right] = hide
            image.masked_fill_(hidden, 0.45)
            truth.append({"boxes": boxes[people], "labels": people[people].long() * _PERSON})
        return self._run(images, truth)

    def arguments(self) -> dict[str, Any]:
        return {"name": self.name, "input_size": self.input_size}

    def accelerate(self, mixed_precision: bool = True) -> None:
        _accelerate(self.network, mixed_precision)

    def _run(self, pixels: Tensor, truth: list[dict[str, Tensor]] | None = None) -> Any:
        shorter, longer = sorted(pixels.shape[2:])
        self.network.transform.min_size, self.network.transform.max_size = (shorter,), longer  # no further resizing
        return self.network(list(pixels), truth)


def _make_network(name: str, pretrained: bool) -> Any:
    """Return a model without its own suppression, and without the heads that are of no use here."""
    known = torchvision.models.list_models(torchvision.models.detection)
    if name not in known:
        raise InputError(f"torchvision has no detector {name!r}; it has {', '.join(known)}")
    try:
        model: Any = torchvision.models.get_model(
            name, weights="DEFAULT" if pretrained else None, weights_backbone=None
        )
    except OSError as error:
        raise InputError(f"torchvision:{name}: its weights cannot be downloaded: {error}") from error
    head = getattr(model, "roi_heads", model)
    head.nms_thresh, head.score_thresh, head.detections_per_img = 1.0, 0.01, _MOST_CANDIDATES
    for part in ("roi_pool", "head", "predictor") if head is not model else ():
        setattr(head, f"mask_{part}", None)
        setattr(head, f"keypoint_{part}", None)
    return model


def _score_scale(name: str, network: Any) -> ScoreScale:
    return TWO_STAGE if hasattr(network, "roi_heads") else FOCAL if name.startswith("retinanet") else UNSCALED


def _accelerate(network: Any, mixed_precision: bool) -> None:
    fold_batch_norms(network, "FrozenBatchNorm2d")
    network.backbone = Precision(network.backbone, fast=mixed_precision)


def _people(results: list[dict[str, Tensor]]) -> Detections:
    people = [result["labels"] == _PERSON for result in results]
    boxes, scores = ([one[key][chosen] for one, chosen in zip(results, people)] for key in ("boxes", "scores"))
    return Detections.pad(boxes, scores)

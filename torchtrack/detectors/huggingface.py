"""Detectors from the Hugging Face hub: DETR and its descendants."""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor
from torchvision.ops import box_convert

from torchtrack.detectors.base import FOCAL, SET_PREDICTION, UNSCALED, Detections, Detector
from torchtrack.detectors.precision import Precision, fold_batch_norms, keep_heads_exact
from torchtrack.errors import InputError

_PERSON_LABELS = ("person", "pedestrian", "people", "human")
_FOCAL_MODELS = ("conditional_detr", "dab-detr", "deformable_detr")
_SMALLEST_SIDE = 480


def load_pretrained(name: str, model_class: str) -> tuple[Any, Any]:
    """Return a model of a `transformers` auto class and its image processor, from the hub or a folder."""
    import transformers  # takes seconds, which a run without such a model is spared

    verbosity = transformers.logging.get_verbosity()
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    try:
        model = getattr(transformers, model_class).from_pretrained(name, trust_remote_code=False)
        return model.eval(), transformers.AutoImageProcessor.from_pretrained(name, trust_remote_code=False)
    except (OSError, ValueError) as error:
        raise InputError(f"hf:{name} cannot be loaded: {str(error).splitlines()[0]}") from error
    finally:
        transformers.logging.set_verbosity(verbosity)


class HuggingFaceDetector(Detector):
    """Any model that `AutoModelForObjectDetection` loads, and that has a class for people.

    Frames keep their own size where the model allows it: enlarging 576 rows to DETR's usual 800 doubles the time and
    finds no more people. Only frames under 480 rows are enlarged.

    Args:
        name: The model's name on the hub, or its folder.
        mixed_precision: Compute in 16 bits where the device is faster that way.
    """

    mean: Tensor
    std: Tensor

    def __init__(
        self, name: str, min_score: float = 0.05, max_overlap: float = 0.6, mixed_precision: bool = True
    ) -> None:
        super().__init__(min_score, max_overlap)
        model, processor = load_pretrained(name, "AutoModelForObjectDetection")
        labels = model.config.id2label
        people = [index for index, label in labels.items() if label.lower() in _PERSON_LABELS or len(labels) == 1]
        if not people:
            raise InputError(f"hf:{name} has no class named {' or '.join(_PERSON_LABELS)}")
        self.person, self.classes = int(people[0]), len(labels)
        self.sigmoid_scale = FOCAL if model.config.model_type in _FOCAL_MODELS else UNSCALED
        self.size = {key: value for key, value in dict(processor.size).items() if value}
        mean, std = (processor.image_mean, processor.image_std) if processor.do_normalize else (0.0, 1.0)
        self.register_buffer("mean", 255 * torch.tensor(mean).view(-1, 1, 1))
        self.register_buffer("std", 255 * torch.tensor(std).view(-1, 1, 1))
        fold_batch_norms(model, "FrozenBatchNorm2d")
        keep_heads_exact(model, {4, self.classes, self.classes + 1})
        self.network = Precision(model.to(memory_format=torch.channels_last), fast=mixed_precision)
        self.eval()

    def candidates(self, images: Tensor) -> Detections:
        height, width = images.shape[-2:]
        pixels = F.interpolate(images.float(), self._input_size(height, width), mode="bilinear", antialias=True)
        outputs = self.network((pixels - self.mean) / self.std)
        if outputs.logits.size(2) > self.classes:  # the extra class is "nothing"
            scores = SET_PREDICTION.apply(outputs.logits.softmax(2)[..., self.person])
        else:
            scores = self.sigmoid_scale.apply(outputs.logits[..., self.person].sigmoid())
        boxes = box_convert(outputs.pred_boxes, "cxcywh", "xyxy")
        return Detections(boxes * boxes.new_tensor([width, height, width, height]), scores)

    def _input_size(self, height: int, width: int) -> tuple[int, int]:
        if "height" in self.size:
            return self.size["height"], self.size["width"]
        short, long = sorted((height, width))
        side = min(max(short, _SMALLEST_SIDE), self.size.get("shortest_edge", short))
        factor = min(side / short, self.size.get("longest_edge", float("inf")) / long)
        return max(1, round(height * factor)), max(1, round(width * factor))

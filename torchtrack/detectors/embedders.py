"""Pretrained image networks as appearance embedders, in place of the colour descriptor."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.detectors.huggingface import load_pretrained
from torchtrack.detectors.precision import Precision
from torchtrack.errors import InputError
from torchtrack.features.sampling import sample_boxes

_PERSON_SHAPED = (192, 96)  # rows and columns of a crop, for a network that takes any size
_CROPS_AT_ONCE = 64


class NetworkEmbedder(nn.Module):
    """Describe boxes by a network's pooled features.

    Args:
        name: "timm:MODEL", or "hf:MODEL" for any vision model that `AutoModel` loads.
    """

    mean: Tensor
    std: Tensor

    def __init__(self, name: str) -> None:
        super().__init__()
        network, self.crop, mean, std = embedder_loader(name)()
        self.network = Precision(network, fast=True)
        self.register_buffer("mean", torch.tensor(mean))
        self.register_buffer("std", torch.tensor(std))
        self.eval()

    def forward(self, images: Tensor, boxes: Tensor) -> Tensor:
        """Return unit vectors (B, D, E) for xyxy `boxes` (B, D, 4) in RGB `images` (B, 3, H, W)."""
        crops = ((sample_boxes(images, boxes, *self.crop) - self.mean) / self.std).flatten(0, 1).permute(0, 3, 1, 2)
        features = torch.cat([_pooled(self.network(part)) for part in crops.split(_CROPS_AT_ONCE)])
        return F.normalize(features, dim=1).unflatten(0, boxes.shape[:2])


_Loaded = tuple[nn.Module, Sequence[int], Sequence[float], Sequence[float]]


def embedder_loader(name: str) -> Callable[[], _Loaded]:
    """Check an embedder's name, and return the function that loads its network, crop size, mean and deviation."""
    kind, _, model = name.partition(":")
    if kind not in ("timm", "hf") or not model:
        raise InputError(f"{name!r} is not an embedder; use colour, timm:MODEL or hf:MODEL")
    return lambda: _from_timm(model) if kind == "timm" else _from_transformers(model)


def _from_timm(name: str) -> _Loaded:
    import timm  # takes seconds

    try:
        network = timm.create_model(name, pretrained=True, num_classes=0)
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"timm:{name} cannot be loaded: {str(error).splitlines()[0]}") from error
    config = network.pretrained_cfg
    return (
        network,
        config["input_size"][1:] if config.get("fixed_input_size") else _PERSON_SHAPED,
        config["mean"],
        config["std"],
    )


def _from_transformers(name: str) -> _Loaded:
    network, processor = load_pretrained(name, "AutoModel")
    size = dict(getattr(processor, "crop_size", None) or processor.size)
    crop = (size["height"], size["width"]) if size.get("height") else _PERSON_SHAPED
    return getattr(network, "vision_model", network), crop, processor.image_mean, processor.image_std


def _pooled(outputs: Any) -> Tensor:
    if isinstance(outputs, Tensor):
        return outputs
    # Not the pooler's output: a classifier's checkpoint leaves that layer random.
    hidden: Tensor = outputs.last_hidden_state
    return hidden.mean((2, 3)) if hidden.dim() == 4 else hidden[:, 0]

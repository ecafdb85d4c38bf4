"""The field detector's backbone and neck."""

from typing import Any

import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.errors import InputError

DEFAULT_BACKBONE = "resnet18.a1_in1k"
SMALL = "small"


def make_backbone(name: str, pretrained: bool) -> tuple[nn.Module, list[int], tuple[Any, Any]]:
    """Return a module that gives features from a stride of 4 upwards, their channels, and its input's mean and spread.

    "small" is the first block of each of ResNet-18's first three stages: two fifths of its work, with its weights.
    """
    import timm  # takes seconds, which a run without this detector is spared

    model = DEFAULT_BACKBONE if name == SMALL else name
    if not timm.is_model(model):  # which also keeps a checkpoint from naming a place to download from
        raise InputError(f"timm has no model {name!r}; the backbone is one of its names, or {SMALL}")
    try:
        strides = timm.create_model(model, features_only=True).feature_info.reduction()
        wanted = [4, 8, 16] if name == SMALL else [4, 8, 16, 32]
        if not set(wanted) <= set(strides):
            raise InputError(f"the backbone {name} has strides {strides}, and {wanted} are needed")
        stages = [strides.index(stride) for stride in wanted]
        backbone = timm.create_model(model, pretrained, features_only=True, out_indices=stages)
    except (OSError, RuntimeError) as error:
        cause = str(error).splitlines()[0][:200]
        raise InputError(f"the backbone {name} cannot be loaded: {cause}; --from-scratch needs no weights") from error
    if name == SMALL:
        for stage in (backbone.layer1, backbone.layer2, backbone.layer3):
            del stage[1]
    return backbone, backbone.feature_info.channels(), (backbone.pretrained_cfg["mean"], backbone.pretrained_cfg["std"])


def convolution(inputs: int, outputs: int, size: int = 3, dilation: tuple[int, int] = (1, 1)) -> nn.Sequential:
    padding = (dilation[0] * (size // 2), dilation[1] * (size // 2))
    layer = nn.Conv2d(inputs, outputs, size, padding=padding, dilation=dilation, bias=False)
    return nn.Sequential(layer, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


class Merge(nn.Module):
    """Add coarse features to those of the next finer stage."""

    def __init__(self, coarse: int, fine: int, width: int) -> None:
        super().__init__()
        self.narrow = nn.Sequential(nn.Conv2d(coarse, width, 1, bias=False), nn.BatchNorm2d(width))
        self.lateral = nn.Sequential(nn.Conv2d(fine, width, 1, bias=False), nn.BatchNorm2d(width))
        self.mix = convolution(width, width)

    def forward(self, coarse: Tensor, fine: Tensor) -> Tensor:
        # By exactly two, and then cut: stretching to an odd size would shift the cells against each other.
        grown = F.pad(F.interpolate(self.narrow(coarse), scale_factor=2.0), [0, 1, 0, 1], mode="replicate")
        return self.mix(F.relu(grown[:, :, : fine.size(2), : fine.size(3)] + self.lateral(fine)))


class Neck(nn.Module):
    """From the coarsest features down to a stride of 4, ever narrower. Tall, dilated kernels take in whole people."""

    def __init__(self, channels: list[int], width: int) -> None:
        super().__init__()
        widths = [width * (2 + stage) // 2 for stage in range(len(channels))]
        self.top = convolution(channels[-1], widths[-1], 1)
        dilations = [(1, 1), (2, 1), (3, 2)] if len(channels) < 4 else [(1, 1)]
        self.context = nn.ModuleList(convolution(widths[-1], widths[-1], 3, dilation) for dilation in dilations)
        stages = reversed(range(len(channels) - 1))
        self.merges = nn.ModuleList(Merge(widths[stage + 1], channels[stage], widths[stage]) for stage in stages)

    def forward(self, features: list[Tensor]) -> Tensor:
        merged = self.top(features[-1])
        for layer in self.context:
            merged = merged + layer(merged)
        for index, merge in enumerate(self.merges):
            merged = merge(merged, features[-2 - index])
        return merged

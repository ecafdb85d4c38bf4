"""Make a pretrained network faster without changing what it finds."""

from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils.fusion import fuse_conv_bn_weights
from torch.utils import _pytree as pytree


def fast_dtype(device: torch.device) -> torch.dtype:
    """Return the 16-bit type that `device` computes natively, or float32 where emulating one would be slower."""
    if device.type == "cuda" and torch.cuda.get_device_capability(device) >= (7, 0):
        return torch.float16
    if device.type == "cpu" and torch.cpu._is_avx512_bf16_supported():
        return torch.bfloat16
    return torch.float32


class Precision(nn.Module):
    """Run a module in its device's `fast_dtype`, or else in float32 whatever surrounds it. It returns float32."""

    def __init__(self, module: nn.Module, fast: bool) -> None:
        super().__init__()
        self.module = module
        self.fast = fast

    def forward(self, inputs: Tensor) -> Any:
        dtype = fast_dtype(inputs.device) if self.fast else torch.float32
        with torch.autocast(
            inputs.device.type, dtype=None if dtype == torch.float32 else dtype, enabled=dtype != torch.float32
        ):
            outputs = self.module(inputs.float())
        return pytree.tree_map_only(Tensor, Tensor.float, outputs)


def keep_heads_exact(network: nn.Module, widths: set[int]) -> None:
    """Run the linear layers of these output `widths` in float32: in bfloat16, boxes come in steps of several pixels."""
    for parent in list(network.modules()):
        for name, child in list(parent.named_children()):
            if isinstance(child, nn.Linear) and child.out_features in widths:
                setattr(parent, name, Precision(child, fast=False))


def fold_batch_norms(network: nn.Module, kind: str = "BatchNorm2d") -> None:
    """Merge each norm of a class so named into the convolution registered before it, in place.

    Besides two passes over the features, this saves the cast back to float32 that a frozen norm forces under autocast.
    """
    for parent in list(network.modules()):
        for (_, conv), (name, child) in pairwise(list(parent.named_children())):
            norm: Any = child  # each library has a class of its own, with the same four buffers
            if isinstance(conv, nn.Conv2d) and type(norm).__name__.endswith(kind):
                statistics = (norm.running_mean, norm.running_var, getattr(norm, "eps", 1e-5))
                conv.weight, conv.bias = fuse_conv_bn_weights(
                    conv.weight, conv.bias, *statistics, norm.weight, norm.bias
                )
                setattr(parent, name, nn.Identity())

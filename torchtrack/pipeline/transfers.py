"""Move frames to the device and results back, with as little waiting as may be."""

import torch
from torch import Tensor
from torch.utils import _pytree as pytree

from torchtrack.io.video import Image
from torchtrack.tensors import Tree


def upload_image(image: Image, device: torch.device) -> Tensor:
    """Return an image as (3, H, W) on the device, still uint8. The host does not wait for a copy to CUDA."""
    pixels = torch.from_numpy(image)
    if device.type == "cuda":
        # torch reuses a pinned block only once the copy from it has ended.
        pixels = pixels.pin_memory().to(device, non_blocking=True)
    return pixels.to(device).permute(2, 0, 1)


def download(results: Tree, device: torch.device) -> Tree:
    """Bring nested tuples and lists of tensors from the `device` to the CPU, in one transfer."""
    return results if device.type == "cpu" else through_one_buffer(results)


def through_one_buffer(results: Tree) -> Tree:
    leaves, structure = pytree.tree_flatten(results)
    # With the widest types first, each tensor begins at a multiple of its element's size.
    order = sorted((i for i, leaf in enumerate(leaves) if leaf is not None), key=lambda i: -leaves[i].element_size())
    parts = [leaves[index].contiguous().as_strided([leaves[index].numel()], [1]).view(torch.uint8) for index in order]
    for index, part in zip(order, torch.cat(parts).cpu().split([len(part) for part in parts]) if parts else []):
        leaves[index] = part.view(leaves[index].dtype).view(leaves[index].shape)
    return pytree.tree_unflatten(leaves, structure)

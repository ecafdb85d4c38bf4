"""What the field detector learns from."""

import torch
import torch.nn.functional as F
from torch import Tensor
from torchvision.ops import generalized_box_iou_loss

from torchtrack.detectors.trainable import Targets
from torchtrack.fields.gaussian import gaussian_profiles

_SPREAD = 0.1  # Negri's
_NEAR = 0.05  # a cell where a person's Gaussian is higher belongs to them


def field_losses(logits: Tensor, boxes: Tensor, targets: Targets, stride: int) -> dict[str, Tensor]:
    """Compare the field's `logits` (B, rows, columns) and each cell's box (B, rows, columns, 4) with the truth.

    The field's loss is the quality focal loss of Li et al. (2020). Its target is the highest of the people's Gaussians,
    not their sum, so that two who walk together keep two peaks. Every cell near a centre learns that person's box.
    """
    batch, rows, columns = logits.shape
    with torch.no_grad():
        down, across, volume = gaussian_profiles(targets.boxes / stride, rows, columns, _SPREAD)
        field, owner = (down.unsqueeze(3) * (across * targets.people.unsqueeze(2)).unsqueeze(2)).max(1)
        near, owner = field > _NEAR, owner.flatten(1)
        # Weights under which a tall person counts for little more than a small one.
        share = volume.gather(1, owner).view_as(field) ** -0.75
        mass = (field * share).sum().clamp_min(1.0)
        counted = near | ~_covered(targets, rows, columns, stride)
        true = targets.boxes.gather(1, owner.unsqueeze(2).expand(batch, -1, 4)).view_as(boxes)

    surprise = F.binary_cross_entropy_with_logits(logits, field, reduction="none")
    focal = surprise * (logits.sigmoid() - field).square() * counted * torch.where(near, share, 0.25)
    sides = (true[..., 2:] - true[..., :2]).clamp_min(1.0).repeat(1, 1, 1, 2)
    error = generalized_box_iou_loss(boxes, true) + ((boxes - true).abs() / sides).clamp_max(3.0).mean(3)
    return {"field": 4 * focal.sum() / mass, "box": (error * field * share).sum() / mass}


def _covered(targets: Targets, rows: int, columns: int, stride: int) -> Tensor:
    """Mark the cells (B, rows, columns) whose centres lie in a region to ignore."""
    cells = (torch.arange(max(rows, columns), device=targets.boxes.device) + 0.5) * stride
    inside = (cells >= targets.boxes[..., :2, None]) & (cells <= targets.boxes[..., 2:, None])
    across = inside[:, :, 0, :columns] & targets.ignored.unsqueeze(2)
    return torch.bmm(inside[:, :, 1, :rows].transpose(1, 2).float(), across.float()) > 0

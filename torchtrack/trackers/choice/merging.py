"""Make one box of the several hypotheses that land on a person, which the paper leaves open."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchtrack.geometry.boxes import box_areas, mutual_iou, pairwise_iou, shared_areas, to_planes
from torchtrack.tensors import pick_rows


class Merged(NamedTuple):
    boxes: Tensor  # (B, C, D, 4)
    fits: Tensor  # (B, C, D) the leader's; 0 is padding
    marks: Tensor  # (B, C, D) the best among the members


def merge(boxes: Tensor, fits: Tensor, marks: Tensor, count: int) -> Merged:
    """Gather `boxes` (B, C, H, 4) around the `count` that fit the foreground best without overlapping a better one.

    Each merged box is the mean of its members, mostly of those that fit well. A fit of 0 is no hypothesis.
    """
    planes = to_planes(boxes)
    overlap, areas = mutual_iou(planes), box_areas(planes).clamp_min(1e-9)
    within = shared_areas(planes, planes) / areas > 0.7
    # Of two that fit alike, the smaller is likely a part of the larger.
    order = (fits + 0.05 * areas.squeeze(2).log()).argsort(dim=2, descending=True, stable=True).argsort(2)
    outranks = ((overlap > 0.25) | within) & (order.unsqueeze(3) < order.unsqueeze(2))
    leads = fits > 0
    for _ in range(3):  # whoever is outranked suppresses nobody in the next round
        leads = (fits > 0) & ~(outranks & leads.unsqueeze(3)).any(2)
    best, index = (fits * leads).sort(dim=2, descending=True, stable=True)
    best, index = best[..., :count], index[..., :count]
    overlap = pick_rows(overlap, index) * (best > 0).unsqueeze(3) * (fits > 0).unsqueeze(2)
    members = (overlap > 0.25) & (overlap >= overlap.amax(2, True))
    weights = members * overlap * torch.exp(12 * (fits.unsqueeze(2) - best.unsqueeze(3)).clamp_max(0.0))
    merged = weights @ boxes / weights.sum(3, True).clamp_min(1e-9)
    return Merged(merged, best, (members * marks.unsqueeze(2)).amax(3))


def claimed(boxes: Tensor, people: Tensor, known: Tensor) -> Tensor:
    """Tell which `boxes` (B, C, D, 4) are the closest to one of `people` (B, C, K, 4) who is `known` (B, 1, K)."""
    overlap = pairwise_iou(boxes, people) * known.unsqueeze(2)
    return ((overlap > 0.15) & (overlap >= overlap.amax(2, True))).any(3)

"""Vectors and paths on the floor."""

import torch
from torch import Tensor


def length(vectors: Tensor) -> Tensor:
    """Return the lengths of `vectors` (..., 2), with a finite gradient at zero."""
    return (vectors.square().sum(-1) + 1e-12).sqrt()


def bearing(heading: Tensor, vectors: Tensor) -> Tensor:
    """Return the degrees by which `vectors` (..., 2) point to the left of `heading`; 0 where either is zero."""
    left = heading[..., 0] * vectors[..., 1] - heading[..., 1] * vectors[..., 0]
    return torch.rad2deg(torch.atan2(left, (heading * vectors).sum(-1) + 1e-9))


def turned(vectors: Tensor, degrees: Tensor) -> Tensor:
    """Turn `vectors` (..., 2) to the left."""
    angles = torch.deg2rad(degrees).unsqueeze(-1)
    return vectors * angles.cos() + torch.stack([-vectors[..., 1], vectors[..., 0]], -1) * angles.sin()


def interpolate(places: Tensor, times: Tensor, wanted: Tensor) -> Tensor:
    """Return where (..., W, 2) paths through `places` (..., S, 2) at rising `times` (..., S) are at `wanted` (W,).

    Before and after, they stay at their ends.
    """
    done = (wanted.unsqueeze(1) - times[..., None, :-1]) / times.diff().clamp_min(1e-6).unsqueeze(-2)
    return places[..., :1, :] + done.clamp(0, 1) @ places.diff(dim=-2)

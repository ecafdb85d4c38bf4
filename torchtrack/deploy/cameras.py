"""Where an exported tracker's cameras come from: its file, each call, or nowhere."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from torchtrack.deploy.flat import Tensors
from torchtrack.geometry.camera import Camera, camera_centres


def pack(cameras: Sequence[Camera]) -> Tensor:
    """Return a row of 27 numbers for each camera."""
    return torch.stack([torch.cat([field.flatten() for field in camera]) for camera in cameras]).double()


def unpack(rows: Tensor) -> Camera:
    focal, principal, pose, distortion, size, reach = rows.split_with_sizes([2, 2, 12, 8, 2, 1], -1)
    return Camera(focal, principal, pose.unflatten(-1, [3, 4]), distortion, size, reach)


def _centred(rows: Tensor) -> tuple[Tensor, Tensor]:
    """Return cameras (B, C, 27) in float32 about their middle, as in `RigTracker`, and that middle (B, 2)."""
    cameras = unpack(rows)
    origins = camera_centres(cameras)[..., :2].mean(1).round()
    shift = cameras.pose[..., :2] @ origins[:, None, :, None]
    pose = torch.cat([cameras.pose[..., :3], cameras.pose[..., 3:] + shift], 3)
    return torch.cat([rows[..., :4], pose.flatten(2), rows[..., 16:]], 2).float(), origins


class NoCameras(nn.Module):
    def forward(self, inputs: Tensors) -> tuple[Tensor, Tensor] | None:
        return None


class GivenCameras(nn.Module):
    def forward(self, inputs: Tensors) -> tuple[Tensor, Tensor] | None:
        return _centred(inputs["cameras"])


class FixedCameras(nn.Module):
    """One rig for every stream. Its batch is 1."""

    rows: Tensor
    origin: Tensor

    def __init__(self, cameras: Sequence[Camera]) -> None:
        super().__init__()
        rows, origin = _centred(pack(cameras).unsqueeze(0))
        self.register_buffer("rows", rows)
        self.register_buffer("origin", origin)

    def forward(self, inputs: Tensors) -> tuple[Tensor, Tensor] | None:
        return self.rows, self.origin

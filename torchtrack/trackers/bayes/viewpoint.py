"""Know the camera in each frame, as the paper assumes, also where nobody supplies it. All of this is ours."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.features.camera_motion import CameraMotion, make_thumbnails
from torchtrack.geometry.camera import Camera, camera_centres, invert_2x2
from torchtrack.geometry.standing import MEAN_HEIGHT
from torchtrack.tensors import add_constants, exportable
from torchtrack.trackers.bayes.figures import feet_and_sides
from torchtrack.trackers.step import FrameObservation


@exportable
class Viewpoint(NamedTuple):
    """The cameras of B streams."""

    camera: Camera
    calibrated: Tensor  # (B,) bool: it was given at some time; otherwise it is a guess
    posed: Tensor  # (B,) bool: it was given for the coming frame
    doubt: Tensor  # (B, 2, 2) covariance of the slope and offset of people's height as a line over their feet's row
    reference: Tensor  # (B, 1, h, w) a thumbnail of a frame that the camera took from where it is
    age: Tensor  # (B,) of that frame, in seconds
    axis: Tensor  # (B, 3) where the camera looked in the last frame


class CameraFollower(nn.Module):
    """Move a camera with its image, and hold its horizon to the people in view.

    The background's shift and turn are the camera's rotation, and its zoom is a move ahead. That drifts, and misses
    moves to the side. People's height in the image is nearly linear in the row of their feet,
    and a Kalman filter on that line corrects the tilt. For a camera that was never given it also finds the
    height, under an assumed focal length. A given camera stays exactly as it is while its image stands still.

    Args:
        follow: Watch the image. Without that, only a given pose moves a given camera.
        rows: Of the thumbnails that are compared.
        columns: The same.
    """

    first_pose: Tensor
    first_doubt: Tensor

    def __init__(self, follow: bool = True, rows: int = 96, columns: int = 128) -> None:
        super().__init__()
        self.follow, self.rows, self.columns, self.stature = follow, rows, columns, MEAN_HEIGHT
        self.least_shift = 0.002  # of the image's width
        self.scene_depth = 15.0  # metres to the background, which turn a zoom into a move
        self.motion = CameraMotion(levels=3)
        pose = [[1.0, 0, 0, 0], [0, -0.28, -0.96, 2.88], [0, 0.96, -0.28, 0.84]]  # 3 m up, and 16 degrees down
        add_constants(self, first_pose=pose, first_doubt=[[0.25, 0], [0, 0.04]])

    @torch.jit.export
    def init_state(self, batch: int) -> Viewpoint:
        ones, no = self.first_pose.new_ones(batch, 2), self.first_pose.new_zeros(batch) > 0
        pose, doubt = self.first_pose.repeat(batch, 1, 1), self.first_doubt.repeat(batch, 1, 1)
        camera = Camera(ones, ones / 2, pose, ones.new_zeros(batch, 8), ones.clone(), 14 * ones[:, :1])
        reference = ones.new_zeros(batch, 1, self.rows, self.columns)
        return Viewpoint(camera, no, no.clone(), doubt, reference, ones.new_full([batch], 1e3), pose[:, 2, :3].clone())

    @torch.jit.export
    def place(self, view: Viewpoint, cameras: Camera, given: Tensor) -> Viewpoint:
        """Take the `cameras` (B,) that are `given` (B,) as those of the coming frame."""
        doubt = view.doubt.masked_fill(given.view(-1, 1, 1), 0.0)
        camera = _choose(given, cameras, view.camera)
        return Viewpoint(
            camera, view.calibrated | given, view.posed | given, doubt, view.reference, view.age, view.axis
        )

    def forward(self, view: Viewpoint, seen: FrameObservation, trust: Tensor) -> tuple[Viewpoint, Camera]:
        """Return the view at a frame whose boxes have `trust` (B, D), and its camera before the people corrected it."""
        size, old, thumbnails = seen.size, view.camera, make_thumbnails(seen.images, self.rows, self.columns)
        guess = Camera(size.amax(1, True).repeat(1, 2), size / 2, old.pose, old.distortion, size, old.reach)
        camera = _choose(view.calibrated, old, guess)
        turn, advance, moved = (
            torch.zeros_like(old.pose[..., 0]),
            torch.zeros_like(seen.dt),
            torch.zeros_like(view.posed),
        )
        if self.follow:
            warp = self.motion(view.reference, thumbnails, size, seen.boxes * seen.scores.sign().unsqueeze(2))
            turn, advance, moved = self._read(warp, camera, seen.active & ~view.posed)
            ahead = F.pad(advance.unsqueeze(1) * camera.pose[:, 2, :2], [0, 1])
            camera = _choose(moved, _turned(camera, turn, ahead), camera)
        # Slow motion adds up against the same reference until it is sure, but the light changes too.
        age = view.age + seen.dt
        renewed = seen.active & (moved | view.posed | (age > 0.5))
        reference = torch.where(renewed.view(-1, 1, 1, 1), thumbnails, view.reference)

        unsure = 0.01 * turn.square().sum(1) + 2e-4 * seen.dt * moved
        corrected, doubt = self._correct(camera, view, unsure, seen, trust)
        posed, age = view.posed & ~seen.active, age.masked_fill(renewed, 0.0)
        return Viewpoint(corrected, view.calibrated, posed, doubt, reference, age, corrected.pose[:, 2, :3]), camera

    def _read(self, warp: Tensor, camera: Camera, wanted: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the rotation vector (B, 3), the metres ahead (B,), and whether the `warp` (B, 2, 3) is any motion."""
        linear, centre, width = warp[..., :2], camera.principal, camera.size[:, :1]
        shift = (linear * centre.unsqueeze(1)).sum(2) + warp[..., 2] - centre
        zoom, roll = linear[:, 0, :1] - 1, linear[:, 1, :1]
        moved = wanted & (torch.cat([shift / width, zoom / 3, roll / 3], 1).square().sum(1) > self.least_shift**2)
        # Towards its sides, an image moves more than in its middle.
        pan, tilt = (shift / camera.focal / (1 + (camera.size / camera.focal).square() / 12)).split(1, 1)
        return torch.cat([-tilt, pan, roll], 1) * moved.unsqueeze(1), self.scene_depth * zoom[:, 0] * moved, moved

    def _correct(
        self, camera: Camera, view: Viewpoint, unsure: Tensor, seen: FrameObservation, trust: Tensor
    ) -> tuple[Camera, Tensor]:
        """Update the line of heights, whose horizon has gained the variance `unsure` (B,), and fit the camera to it."""
        up, height, guessed = camera.pose[..., 2], camera_centres(camera)[:, 2], ~view.calibrated
        cosine, sine = (up[:, :2].square().sum(1) + 1e-4).sqrt(), -up[:, 2]
        line = (self.stature * cosine / height).unsqueeze(1) * torch.stack([cosine, sine], 1)
        drift = torch.stack([torch.zeros_like(unsure), unsure], 1) + (1e-4 * seen.dt * guessed).unsqueeze(1)
        doubt = view.doubt + torch.diag_embed(drift * line[:, :1].square())

        feet, sides = feet_and_sides(seen.boxes)
        rays = (feet - camera.principal.unsqueeze(1)) / camera.focal.unsqueeze(1)
        rows, tall = -(rays * up[:, None, :2]).sum(2) / cosine.unsqueeze(1), sides[..., 1] / camera.focal[:, 1:]
        tall = tall / (1 - (rows - tall) * (sine / cosine).unsqueeze(1)).clamp(0.7, 1.3)
        design = torch.stack([rows, torch.ones_like(rows)], 2)
        errors, noise = tall - (design * line.unsqueeze(1)).sum(2), (0.1 * tall).square()
        surprise = errors.square() / (noise + ((design @ doubt) * design).sum(2))
        whole = (seen.boxes[..., 1] > 0.01 * seen.size[:, 1:]) & (seen.boxes[..., 3] < 0.99 * seen.size[:, 1:])
        # The same people are seen again and again, so they count by the time.
        weights = trust * whole * (2 * seen.dt).clamp_max(1.0).unsqueeze(1) / (noise * (1 + surprise / 4))
        weighted = (design * weights.unsqueeze(2)).transpose(1, 2)
        doubt = invert_2x2(torch.eye(2, dtype=up.dtype, device=up.device) + doubt @ weighted @ design) @ doubt
        slope, offset = (line + (doubt @ weighted @ errors.unsqueeze(2)).squeeze(2)).unbind(1)

        slope = slope.clamp_min(1e-4)
        tilt = torch.atan2(offset, slope)
        tilt = torch.where(guessed, tilt.clamp(-0.5, 1.1), tilt)
        wanted = self.stature * tilt.cos() / (slope.square() + offset.square()).sqrt()
        rise = (wanted.clamp(0.3, 100.0) - height) * guessed
        level = up[:, 0] / cosine * (seen.dt / 2).clamp_max(1.0) * guessed  # a guess keeps upright on average
        down = (tilt - torch.atan2(sine, cosine)) / cosine
        turn = torch.stack([-up[:, 1] * down, up[:, 0] * down, -level], 1)
        turned = _turned(camera, turn, F.pad(rise.unsqueeze(1), [2, 0]))
        return _choose(seen.active & (doubt[:, 1, 1] > 0), turned, camera), (doubt + doubt.transpose(1, 2)) / 2


def image_shift(before: Viewpoint, after: Viewpoint) -> Tensor:
    """Return the pixels (B, 2) by which the camera's turn from one frame to the next has moved its image."""
    return (after.camera.pose[:, :2, :3] * (before.axis - after.axis).unsqueeze(1)).sum(2) * after.camera.focal


def _turned(camera: Camera, turn: Tensor, move: Tensor) -> Camera:
    """Rotate what the cameras see by the small vectors `turn` (B, 3), and `move` (B, 3) them in the world."""
    x, y, z = (turn / 2).unbind(1)
    zero = torch.zeros_like(x)
    cross = torch.stack([zero, -z, y, z, zero, -x, -y, x, zero], 1).view(-1, 3, 3)
    change = 2 * (cross + cross @ cross) / (1 + x * x + y * y + z * z).view(-1, 1, 1)  # Cayley's formula
    rotation = camera.pose[..., :3] + change @ camera.pose[..., :3]
    pose = torch.cat([rotation, -rotation @ (camera_centres(camera) + move).unsqueeze(2)], 2)
    return Camera(camera.focal, camera.principal, pose, camera.distortion, camera.size, camera.reach)


def _choose(where: Tensor, one: Camera, other: Camera) -> Camera:
    rows = where.unsqueeze(1)
    return Camera(
        torch.where(rows, one.focal, other.focal),
        torch.where(rows, one.principal, other.principal),
        torch.where(rows.unsqueeze(2), one.pose, other.pose),
        torch.where(rows, one.distortion, other.distortion),
        torch.where(rows, one.size, other.size),
        torch.where(rows, one.reach, other.reach),
    )

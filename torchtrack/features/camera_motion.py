"""How the camera moved between two frames, from the background."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.features.sampling import cell_centres


def make_thumbnails(images: Tensor, rows: int = 120, columns: int = 192) -> Tensor:
    """Shrink RGB `images` (B, 3, H, W), uint8 or floats in [0, 1], to grey (B, 1, rows, columns) of any aspect."""
    stride = max(1, min(images.size(2) // (2 * rows), images.size(3) // (2 * columns)))
    red, green, blue = images[:, :, ::stride, ::stride].split(1, 1)
    scale = 1.0 if images.is_floating_point() else 1 / 255
    grey = 0.3 * scale * red + 0.59 * scale * green + 0.11 * scale * blue
    return F.interpolate(grey, [rows, columns], mode="bilinear", antialias=True)


def _detail(images: Tensor) -> Tensor:
    """Keep the middle frequencies: the lowest change with the exposure, and the highest are noise."""
    return _local_mean(images, 1) - _local_mean(images, 3)


def _local_mean(images: Tensor, reach: int) -> Tensor:
    """Average over squares, cut at the border. Two banded matrices do that several times as fast as `avg_pool2d`."""
    return _band(images.size(2), reach, images) @ images @ _band(images.size(3), reach, images).transpose(0, 1)


def _band(size: int, reach: int, like: Tensor) -> Tensor:
    band = like.new_ones(size, size).triu(-reach).tril(reach)
    return band / band.sum(1, True)


class CameraMotion(nn.Module):
    """Align two frames by a shift, a turn and a zoom, leaving the people out.

    Coarse-to-fine Gauss-Newton on the pixels (Lucas and Kanade 1981), with Cauchy weights against whatever else
    moves. It follows shifts of about a tenth of the image. Frames that it cannot align, as after a cut or without
    texture, count as standing still.

    Args:
        levels: Of the image pyramid.
        iterations: On each level.
    """

    def __init__(self, levels: int = 4, iterations: int = 3) -> None:
        super().__init__()
        self.levels = levels
        self.iterations = iterations

    def forward(self, previous: Tensor, current: Tensor, size: Tensor, people: Tensor) -> Tensor:
        """Return the affine map (B, 2, 3) from pixels of the previous frame to pixels of the current one.

        Args:
            previous: (B, 1, h, w) from `make_thumbnails`.
            current: The same for the current frame.
            size: (B, 2), width and height of the full frames.
            people: (B, D, 4) xyxy in the current full frame. An empty box is padding.
        """
        half = size / 2
        aspect = (size[:, 1] / size[:, 0]).view(-1, 1, 1)
        background = self._background(people / half.repeat(1, 2).unsqueeze(1) - 1, current)
        layers = torch.cat([previous, current, background], 1)
        # From the current frame to the previous, in units of half the width: shift x, shift y, zoom - 1, turn.
        warp = size.new_zeros(size.size(0), 4)
        agreement = size.new_zeros(size.size(0))
        for level in range(self.levels - 1, -1, -1):
            warp, agreement = self._refine(warp, F.avg_pool2d(layers, 1 << level), aspect)
        warp = warp * (5 * agreement - 1).clamp(0, 1).unsqueeze(1)

        cosine, sine = 1 + warp[:, 2], warp[:, 3]
        inverse = torch.stack([cosine, sine, -sine, cosine], 1) / (cosine.square() + sine.square()).unsqueeze(1)
        inverse = inverse.view(-1, 2, 2)
        origin = (half + warp[:, :2] * half[:, :1]).unsqueeze(2)
        return torch.cat([inverse, half.unsqueeze(2) - inverse @ origin], 2)

    def _background(self, boxes: Tensor, like: Tensor) -> Tensor:
        """Return 0 inside `boxes`, whose coordinates run from -1 to 1, and 1 outside, with edges a pixel wide."""
        left, top, right, bottom = boxes.unsqueeze(3).unbind(2)
        x, y = cell_centres(like.size(3), like), cell_centres(like.size(2), like)
        across = (torch.minimum(x - left, right - x) * like.size(3) / 2).clamp(0, 1)
        down = (torch.minimum(y - top, bottom - y) * like.size(2) / 2).clamp(0, 1)
        return (1 - down.transpose(1, 2) @ across).clamp_min(0).unsqueeze(1)

    def _refine(self, warp: Tensor, layers: Tensor, aspect: Tensor) -> tuple[Tensor, Tensor]:
        """Improve `warp` on one level. Also return the correlation of the two frames before its last iteration."""
        previous, current = _detail(layers[:, :2]).split(1, 1)
        rows, columns = layers.size(2), layers.size(3)
        x = cell_centres(columns, layers).view(1, 1, -1)
        y = cell_centres(rows, layers).view(1, -1, 1) * aspect
        padded = F.pad(current, [1, 1, 1, 1], mode="replicate")[:, 0]
        slope_x = (padded[:, 1:-1, 2:] - padded[:, 1:-1, :-2]) * (columns / 4)
        slope_y = (padded[:, 2:, 1:-1] - padded[:, :-2, 1:-1]) * (rows / 4 / aspect)
        jacobian = torch.stack([slope_x, slope_y, slope_x * x + slope_y * y, slope_y * x - slope_x * y], 1).flatten(2)
        damping = 1e-3 * torch.eye(4, device=warp.device, dtype=warp.dtype)
        target, warped = current.flatten(1), previous.flatten(1)
        usable = layers[:, 2].flatten(1)
        for _ in range(self.iterations):
            shift_x, shift_y, zoom, turn = warp.view(-1, 4, 1, 1).unbind(1)
            from_x = (1 + zoom) * x - turn * y + shift_x
            from_y = ((1 + zoom) * y + turn * x + shift_y) / aspect
            grid = torch.stack([from_x, from_y], 3)
            warped = F.grid_sample(previous, grid, padding_mode="border", align_corners=False).flatten(1)
            inside = ((1 - torch.maximum(from_x.abs(), from_y.abs())) * 20).clamp(0, 1)
            usable = (layers[:, 2] * inside).flatten(1)
            error = target - warped
            typical = (usable * error.square()).sum(1, keepdim=True) / (usable.sum(1, keepdim=True) + 1) + 1e-7
            weighted = jacobian * (usable / (1 + error.square() / (2 * typical))).unsqueeze(1)
            normal = weighted @ jacobian.transpose(1, 2) + damping
            warp = warp + (torch.linalg.inv_ex(normal)[0] @ (weighted @ error.unsqueeze(2))).squeeze(2)
        energy = (usable * (target.square() + warped.square())).sum(1) / 2
        return warp, (usable * target * warped).sum(1) / (energy + 1e-6)

"""Notice a camera that moves, where a method needs a fixed one."""

import math
import warnings
from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from torchtrack.errors import InputWarning
from torchtrack.features import CameraMotion, make_thumbnails

_INTERVAL = 0.2  # seconds between the frames that are compared
_LEAST_SHIFT = 0.004  # of the frame's sides
_MAJORITY = 0.7  # of the tiles; people close to the camera sway up to 0.6
_PATIENCE = 3  # shifts, of which each check without one takes half a one back


class StillnessCheck:
    """Compare each stream's frames a few times a second, and warn once if their background keeps shifting.

    Args:
        needed_by: What needs the fixed camera, for the warning. Without it, only `moved` tells.
    """

    def __init__(self, needed_by: str | None = None) -> None:
        self._needed_by, self.moved = needed_by, False
        self._streams: dict[int, tuple[Tensor | None, float, float]] = {}  # the last thumbnail and time, the shifts

    def __call__(self, images: Sequence[Tensor | None], times: Sequence[float]) -> None:
        for stream, (image, time) in enumerate(zip(images, times)):
            previous, checked, shifts = self._streams.get(stream, (None, -math.inf, 0.0))
            if self.moved or image is None or time - checked < _INTERVAL:
                continue
            current = make_thumbnails(image.unsqueeze(0))
            shifted = previous is not None and _has_shifted(previous, current, image.size(2), image.size(1))
            shifts = shifts + 1 if shifted else max(shifts - 0.5, 0.0)
            self._streams[stream] = current, time, shifts
            self.moved = shifts >= _PATIENCE
            if self.moved and self._needed_by:
                which = f" of stream {stream}" if len(images) > 1 else ""
                message = f"the camera{which} moves, and {self._needed_by} needs a fixed one; expect poor tracks"
                warnings.warn(message, InputWarning, stacklevel=2)


def _has_shifted(previous: Tensor, current: Tensor, width: int, height: int) -> bool:
    """Tell whether most tiles of two thumbnails agree on a shift. Something large that passes by sways only some."""
    half = current.new_tensor([[width / 2], [height / 2]])
    linear, offset = CameraMotion()(previous, current, 2 * half.T, current.new_zeros(1, 1, 4))[0].split([2, 1], 1)
    warp = torch.cat([linear * half.T, linear @ half + offset - half], 1) / half  # from -1 to 1 on both axes
    corners = half.new_tensor([[-1, 1, -1, 1], [-1, -1, 1, 1], [1, 1, 1, 1]])
    if (warp @ corners - corners[:2]).norm(dim=0).mean() < 2 * _LEAST_SHIFT:
        return False
    grid = F.affine_grid(warp.unsqueeze(0), list(current.shape), align_corners=False)
    aligned = F.grid_sample(current, grid, padding_mode="border", align_corners=False)
    gains = F.adaptive_avg_pool2d((current - previous).abs() - (aligned - previous).abs(), (6, 8))
    return bool((gains > 0).sum() > _MAJORITY * (gains != 0).sum())

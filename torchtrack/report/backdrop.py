"""Pictures of a scene without its people, for the report to draw on."""

from collections.abc import Sequence

import cv2
import numpy as np
import torch

from torchtrack.geometry.camera import Camera, in_image, project
from torchtrack.io.heads import blur_all, box_mask
from torchtrack.io.images import shrink
from torchtrack.io.video import Image
from torchtrack.report.shapes import Floats

_SHORTER_SIDE = 540
_GROWTH = 0.15  # of a box's height, on each side
_UNSEEN = (17, 22, 29)  # floor that no camera sees has the colour of the page's map
_GRID = 160  # points along a side at which the floor is projected


class EmptyScene:
    """The mean of one camera's frames, each without the pixels in which people were found."""

    def __init__(self) -> None:
        self.frames = 0
        self._sums = self._weights = np.zeros(0, dtype=np.float32)

    def add(self, image: Image, people: Floats) -> None:
        small = shrink(image, _SHORTER_SIDE)
        if self._sums.shape != small.shape:
            # Where someone never leaves, this blur is all that shows.
            self._weights = np.full((*small.shape[:2], 1), 1e-3, dtype=np.float32)
            self._sums = blur_all(small) * self._weights
        boxes = people + _GROWTH * (people[:, 3:] - people[:, 1:2]) * [-1, -1, 1, 1]
        free = ~box_mask(small.shape[:2], boxes * len(small) / len(image))[..., None]
        self._sums += small * free
        self._weights += free
        self.frames += 1

    def picture(self) -> Image:
        return np.asarray((self._sums / self._weights).round().clip(0, 255), dtype=np.uint8)


def from_above(views: Sequence[tuple[Camera, Image]], extent: Floats, side: int) -> Image:
    """Lay the cameras' pictures on the floor's `extent`, with y up. Each shows most where it sees the floor best."""
    width, height = (np.ptp(extent, axis=0) / np.ptp(extent, axis=0).max() * side).round().astype(int).clip(min=2)
    shares = (np.arange(_GRID) + 0.5) / _GRID
    x, y = np.meshgrid(np.interp(shares, [0, 1], extent[:, 0]), np.interp(1 - shares, [0, 1], extent[:, 1]))
    floor = torch.from_numpy(np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)]))
    sums, weights = np.zeros((height, width, 3)), np.zeros((height, width, 1))
    for camera, image in views:
        pixels, depth, valid = project(camera, floor.to(camera.pose))
        shares_of_image = pixels / camera.size
        inset = torch.minimum(shares_of_image, 1 - shares_of_image).amin(1).clamp(0, 0.1)  # so that seams fade
        weight = (valid & in_image(camera, pixels)) * inset / depth.clamp_min(0.1) ** 4
        grid = torch.column_stack([shares_of_image * torch.tensor(image.shape[1::-1]) - 0.5, weight, valid])
        fine = cv2.resize(grid.float().numpy().reshape(_GRID, _GRID, 4), (width, height))
        seen = (fine[..., 3] > 0.999) & ((fine[..., :2] >= 0) & (fine[..., :2] <= image.shape[1::-1])).all(2)
        share = (seen * (fine[..., 2] + 1e-20))[..., None]
        sums += share * cv2.remap(image, fine[..., 0], fine[..., 1], cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        weights += share
    return np.where(weights > 0, sums / weights.clip(min=1e-30), _UNSEEN).round().astype(np.uint8)

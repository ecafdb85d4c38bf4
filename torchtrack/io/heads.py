"""Hide people's heads in pictures and videos."""

import math

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from torchtrack.io.video import Image

_Boxes = NDArray[np.float64]  # (N, 4) xyxy

_CELLS_A_HEAD = 3  # across the region of a head, which is as wide as the shoulders and more
_CELLS_A_PICTURE = 32  # along its shorter side, where nothing says how large a head is
_MEMORY = 2.0  # seconds for which a head stays hidden after its box has gone
_DRIFT = 0.5  # of a remembered region's width: how far it spreads, within a second
_WATCHED_ROWS = 144  # of the small image in which change is looked for
_CHANGE = 20  # grey levels
_FADING = 1.5  # seconds in which a change becomes background
_CAMERA_MOVES = 0.25  # when this share of the background changes


def blur_all(image: Image) -> Image:
    """Return an RGB or grey image so blurred that no head can be made out, wherever it is."""
    return _coarse(image, min(image.shape[:2]) / _CELLS_A_PICTURE)


def hide_heads(image: Image, boxes: ArrayLike, crowds: ArrayLike = ()) -> Image:
    """Return a copy of `image` with the head of each xyxy box blurred, and the whole of each box in `crowds`."""
    return _blurred(image, np.vstack([_usable(crowds), _heads(_usable(boxes))]))


class HeadHider:
    """Hide the heads in one camera's frames, taken in their order.

    Besides the heads of the boxes it hides those whose box has just gone, and whatever moves outside every box: that
    may be someone whom the detector has not found yet.
    """

    def __init__(self) -> None:
        self._heads, self._seen = np.zeros((0, 4)), np.zeros(0)
        self._background: NDArray[np.float32] | None = None
        self._time = 0.0

    def __call__(self, image: Image, time: float, tracked: ArrayLike, found: ArrayLike | None) -> Image:
        """Return a blurred copy. `found` is all that the detector gave, however weak, or None if there is none."""
        bodies = np.vstack([_usable(tracked), _usable(() if found is None else found)])
        hidden, changed = _blurred(image, self._remembered(_heads(bodies), time)), self._changed(image, time, bodies)
        if changed is None or changed.mean() > _CAMERA_MOVES:  # change says nothing, so all rests on the detector
            return blur_all(hidden) if found is None else hidden
        if changed.any():
            around = cv2.dilate(changed.view(np.uint8), np.ones((7, 7), np.uint8))
            mask = cv2.resize(around, image.shape[1::-1], interpolation=cv2.INTER_NEAREST)
            cv2.copyTo(blur_all(hidden), mask, hidden)
        return hidden

    def _remembered(self, heads: _Boxes, time: float) -> _Boxes:
        """Return the `heads`, and the recent ones that none of them has taken over from."""
        old = self._heads[:, None]
        shared = (np.minimum(old[..., 2:], heads[:, 2:]) - np.maximum(old[..., :2], heads[:, :2])).clip(0).prod(2)
        larger = np.maximum((old[..., 2:] - old[..., :2]).prod(2), (heads[:, 2:] - heads[:, :2]).prod(1))
        kept = ~(shared > 0.5 * larger).any(1) & (abs(time - self._seen) <= _MEMORY)
        self._heads, self._seen = np.vstack([self._heads[kept], heads]), np.r_[self._seen[kept], [time] * len(heads)]
        spread = _DRIFT * (time - self._seen).clip(0, 1) * (self._heads[:, 2] - self._heads[:, 0])
        return self._heads + spread[:, None] * [-1, -0.5, 1, 0.5]

    def _changed(self, image: Image, time: float, bodies: _Boxes) -> NDArray[np.bool_] | None:
        """Return where a small copy of the image has changed outside the `bodies`, or None for the first."""
        factor = min(1.0, _WATCHED_ROWS / min(image.shape[:2]))
        small = cv2.resize(image, None, fx=factor, fy=factor, interpolation=cv2.INTER_AREA).astype(np.float32)
        dt, self._time = max(time - self._time, 0), time
        if self._background is None or self._background.shape != small.shape:
            self._background = small
            return None
        free = ~box_mask(small.shape[:2], bodies * factor)
        difference = (small - self._background) * free[..., None]
        self._background += -math.expm1(-dt / _FADING) * difference
        return np.asarray(abs(difference).max(2) > _CHANGE)


def box_mask(shape: tuple[int, ...], boxes: ArrayLike) -> NDArray[np.bool_]:
    """Return which pixels of an image with these rows and columns lie in any of the xyxy `boxes`."""
    mask = np.zeros(shape, dtype=bool)
    for left, top, right, bottom in _in_pixels(_usable(boxes), shape):
        mask[top:bottom, left:right] = True
    return mask


def _usable(boxes: ArrayLike) -> _Boxes:
    corners = np.asarray(boxes, dtype=np.float64).reshape(-1, 4)
    return corners[np.isfinite(corners).all(1)].clip(-1e6, 1e6)


def _heads(bodies: _Boxes) -> _Boxes:
    """Return where the heads may be. The wider a box, the more of it: that person sits, lies or is seen in part."""
    left, top, right, bottom = bodies.T
    width, height = (right - left).clip(1), (bottom - top).clip(1)
    share = np.interp(width / height, [0.4, 0.9], [0.28, 1.0])
    margin = np.maximum(0.15 * width, (0.35 * height - width) / 2)
    return np.column_stack([left - margin, top - 0.1 * height, right + margin, top + share * height])


def _in_pixels(boxes: _Boxes, shape: tuple[int, ...]) -> list[list[int]]:
    outward = np.hstack([np.floor(boxes[:, :2]), np.ceil(boxes[:, 2:])])
    return list(outward.clip(0, [shape[1], shape[0]] * 2).astype(int).tolist())


def _blurred(image: Image, regions: _Boxes) -> Image:
    image = image.copy()
    cells = (regions[:, 2:] - regions[:, :2]).min(1) / _CELLS_A_HEAD
    for (left, top, right, bottom), cell in zip(_in_pixels(regions, image.shape), cells):
        if right > left and bottom > top:
            image[top:bottom, left:right] = _coarse(image[top:bottom, left:right], cell)
    return image


def _coarse(image: Image, cell: float) -> Image:
    """Keep only the mean of each `cell`. Unlike a Gaussian blur, that cannot be undone."""
    height, width = image.shape[:2]
    size = [max(1, round(side / max(cell, 2))) for side in (width, height)]
    means = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
    return np.asarray(cv2.resize(means, (width, height), interpolation=cv2.INTER_LINEAR))

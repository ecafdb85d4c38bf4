"""Draw a floor from above: a metre grid, the cameras, and the people with their recent paths."""

from collections import deque
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike

from torchtrack.geometry.camera import camera_centres, stack_cameras
from torchtrack.geometry.floor import watched_area
from torchtrack.io.drawing import blank_image, draw_label, id_colour
from torchtrack.io.rig import Rig
from torchtrack.io.video import Image

_TRAIL_SECONDS = 3.0
_GRID, _OUTLINE, _CAMERA = (52, 52, 52), (120, 120, 120), (200, 200, 200)


class TopView:
    """A square picture of `side` pixels, with y pointing up."""

    def __init__(self, rig: Rig, side: int) -> None:
        cameras = stack_cameras([one.camera for one in rig.cameras])
        area = np.reshape(rig.area or watched_area(cameras).tolist(), (2, 2))
        self._middle, self._side = area.mean(0), side
        extent = 1.1 * np.ptp(area, axis=0).max() + 2
        self._scale = side / extent
        self._trails: deque[tuple[float, dict[int, list[int]]]] = deque()

        self._floor = blank_image((side, side))
        spacing = 1 if extent < 50 else 10
        for metres in spacing * np.arange(-np.ceil(extent / spacing), np.ceil(extent / spacing)):
            x, y = self._pixels(np.round(self._middle / spacing) * spacing + metres)
            cv2.line(self._floor, (x, 0), (x, side), _GRID)
            cv2.line(self._floor, (0, y), (side, y), _GRID)
        if rig.area:
            cv2.rectangle(self._floor, self._pixels(area[0]), self._pixels(area[1]), _OUTLINE)
        for one, (x, y) in zip(
            rig.cameras, np.clip(self._pixels(camera_centres(cameras)[:, :2]), 6, side - 6).tolist()
        ):
            cv2.drawMarker(self._floor, (x, y), _CAMERA, cv2.MARKER_TRIANGLE_UP, 10)
            draw_label(self._floor, one.source.name, (min(x + 8, side - 50), y), _CAMERA, 0.4)
        draw_label(self._floor, f"grid {spacing} m", (side // 2 - 30, side - 1), _OUTLINE, 0.4)

    def draw(self, time: float, ids: ArrayLike, positions: ArrayLike) -> Image:
        people = dict(zip(np.asarray(ids).tolist(), self._pixels(positions)))
        self._trails.append((time, people))
        while self._trails[0][0] < time - _TRAIL_SECONDS:
            self._trails.popleft()
        image = self._floor.copy()
        for identity, (x, y) in people.items():
            trail = np.array([past[identity] for _, past in self._trails if identity in past], dtype=np.int32)
            cv2.polylines(image, [trail], False, id_colour(identity), 1, cv2.LINE_AA)
            cv2.circle(image, (x, y), max(3, round(0.2 * self._scale)), id_colour(identity), cv2.FILLED, cv2.LINE_AA)
            draw_label(image, str(identity), (x + 6, y - 6), id_colour(identity), 0.4)
        return image

    def _pixels(self, places: ArrayLike) -> list[Any]:
        pixels = (np.asarray(places) - self._middle) * [self._scale, -self._scale] + self._side / 2
        return list(pixels.clip(-1e5, 1e5).round().astype(int).tolist())

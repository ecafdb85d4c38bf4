"""The pictures in the page, as data addresses."""

import base64
from typing import Any

import cv2
import numpy as np

from torchtrack.io.heads import blur_all
from torchtrack.io.images import shrink
from torchtrack.report.backdrop import from_above
from torchtrack.report.heat import HeatMap
from torchtrack.report.scenes import Scene
from torchtrack.report.shapes import Floats

_SPREAD = 0.008  # of the map's longer side: how far the heat of one spot is spread
_PIXEL_AREA = 100 * 100  # that the legend of an image's heat speaks of


def backdrop_picture(scene: Scene, view: Floats, blur: bool, side: int) -> str | None:
    """Return the camera's picture, or the cameras' laid on the floor's `view`, about `side` pixels wide."""
    memory = scene.memory
    pictures = [(camera, memory.picture(name)) for name, camera in scene.stage.cameras.items() if memory]
    views = [(camera, blur_all(picture) if blur else picture) for camera, picture in pictures if picture is not None]
    if scene.on_floor:
        calibrated = [(camera, picture) for camera, picture in views if camera is not None]
        image = from_above(calibrated, view, side) if calibrated else None
    else:
        image = shrink(views[0][1], round(0.75 * side)) if views else None
    return None if image is None else _address("jpeg", image[..., ::-1], cv2.IMWRITE_JPEG_QUALITY, 80)


def heat_picture(heat: HeatMap, on_floor: bool) -> dict[str, Any]:
    """Return the picture, its extent, and for its legend the colours from 0 to the `top` in seconds an area."""
    ramp = [
        f"#{red:02x}{green:02x}{blue:02x}{alpha:02x}"
        for blue, green, red, alpha in _colours(np.linspace(0, 1, 24))[:, 0]
    ]
    content = {"extent": heat.extent.tolist(), "colours": ramp, "picture": None, "top": 0}
    if not heat.seconds.any():
        return content
    smooth = cv2.GaussianBlur(heat.seconds, (0, 0), _SPREAD * max(heat.seconds.shape), borderType=cv2.BORDER_CONSTANT)
    top = float(np.quantile(smooth[heat.seconds > 0], 0.99))
    picture = _colours((smooth / top).clip(0, 1))
    return content | {
        "picture": _address("png", picture[::-1] if on_floor else picture),
        "top": top / heat.cell**2 * (1 if on_floor else _PIXEL_AREA),
    }


def _colours(shares: np.ndarray) -> np.ndarray:
    """Return BGRA. The power keeps the paths of those who pass visible beside the spots where someone stood."""
    level = shares.reshape(len(shares), -1) ** 0.65
    colours = cv2.applyColorMap((50 + 205 * level).astype(np.uint8), cv2.COLORMAP_INFERNO)
    return np.dstack([colours, (255 * (3.5 * level).clip(max=1)).astype(np.uint8)])


def _address(kind: str, image: np.ndarray, *options: int) -> str:
    data = cv2.imencode(f".{kind}", image, options)[1].tobytes()
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"

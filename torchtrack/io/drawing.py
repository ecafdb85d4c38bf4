"""Draw tracks on images."""

import colorsys
import math
from collections.abc import Sequence

import cv2
import numpy as np
from numpy.typing import ArrayLike

from torchtrack.io.video import Image

_GOLDEN_RATIO = 0.618034
_FONT = cv2.FONT_HERSHEY_SIMPLEX


def id_colour(identity: int) -> tuple[int, int, int]:
    """Return a bright RGB colour, far in hue from those of neighbouring ids."""
    red, green, blue = colorsys.hsv_to_rgb(identity * _GOLDEN_RATIO % 1, 0.7, 1.0)
    return round(255 * red), round(255 * green), round(255 * blue)


def blank_image(size: tuple[int, int]) -> Image:
    """Return a dark canvas of the given width and height."""
    return np.full((size[1], size[0], 3), 32, dtype=np.uint8)


def draw_label(image: Image, text: str, corner: tuple[int, int], colour: tuple[int, int, int], scale: float) -> None:
    """Write `text` on a coloured tab whose lower left corner is near `corner`, in place."""
    (width, height), _ = cv2.getTextSize(text, _FONT, scale, 1)
    x, y = max(corner[0], 0), max(corner[1], height + 4)
    cv2.rectangle(image, (x, y - height - 4), (x + width + 4, y), colour, cv2.FILLED)
    cv2.putText(image, text, (x + 2, y - 2), _FONT, scale, (0, 0, 0), 1, cv2.LINE_AA)


def tile(images: Sequence[Image], width: int = 1280) -> Image:
    """Arrange `images` in a grid of at most this `width`, each scaled to fit its cell."""
    columns = math.ceil(math.sqrt(len(images)))
    cell_width = min(width // columns, max(image.shape[1] for image in images))
    cell_height = max(2, round(cell_width * max(image.shape[0] / image.shape[1] for image in images)))
    sheet = blank_image((columns * cell_width, math.ceil(len(images) / columns) * cell_height))
    for index, image in enumerate(images):
        height = max(1, min(cell_height, round(image.shape[0] * cell_width / image.shape[1])))
        top, left = index // columns * cell_height, index % columns * cell_width
        sheet[top : top + height, left : left + cell_width] = cv2.resize(
            image, (cell_width, height), interpolation=cv2.INTER_AREA
        )
    return sheet


def draw_detections(image: Image, boxes: np.ndarray, scores: np.ndarray, truth: np.ndarray) -> Image:
    """Return a copy of `image` with the true xyxy boxes in white, and over them the likely detections."""
    image, thickness = image.copy(), max(1, round(image.shape[0] / 400))
    for left, top, right, bottom in truth.clip(-1e5, 1e5).round().astype(int).tolist():
        cv2.rectangle(image, (left, top), (right, bottom), (255, 255, 255), thickness)
    for (left, top, right, bottom), score in zip(boxes.clip(-1e5, 1e5).round().astype(int).tolist(), scores):
        if score >= 0.25:
            colour = (80, 255, 80) if score >= 0.5 else (255, 190, 60)
            cv2.rectangle(image, (left, top), (right, bottom), colour, thickness)
            draw_label(image, f"{score:.2f}", (left, top), colour, 0.3 * thickness)
    return image


def draw_tracks(image: Image, ids: ArrayLike, boxes: ArrayLike, predicted: ArrayLike) -> Image:
    """Return a copy of `image` with each xyxy box and its id. A predicted box has a thin outline."""
    image = image.copy()
    thickness = max(2, round(image.shape[0] / 360))
    corners = np.asarray(boxes).clip(-1e5, 1e5).round().astype(int).tolist()
    for identity, (left, top, right, bottom), thin in zip(np.asarray(ids).tolist(), corners, np.asarray(predicted)):
        colour = id_colour(identity)
        cv2.rectangle(image, (left, top), (right, bottom), colour, 1 if thin else thickness)
        draw_label(image, str(identity), (left, top), colour, 0.22 * thickness)
    return image

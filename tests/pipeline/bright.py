"""A detector that needs no weights, and pictures for it."""

import cv2
import numpy as np


def find(image):
    """Return the boxes of the bright patches."""
    _, _, patches, _ = cv2.connectedComponentsWithStats((np.asarray(image).max(2) > 150).astype(np.uint8))
    boxes = [[x, y, x + width, y + height] for x, y, width, height, area in patches[1:] if area > 50]
    return np.array(boxes, float).reshape(-1, 4), np.full(len(boxes), 0.9)


def swaying(frames=40):
    """Return a loop in which two figures sway on their spots."""
    images = np.full((frames, 120, 160, 3), 40, np.uint8)
    for number, image in enumerate(images):
        shift = round(4 * np.sin(2 * np.pi * number / frames))
        image[30:90, 30 + shift : 54 + shift] = (250, 60, 60)
        image[40:100, 100 - shift : 124 - shift] = (60, 60, 250)
    return list(images)


DETECTOR = f"py:{__file__}:find"

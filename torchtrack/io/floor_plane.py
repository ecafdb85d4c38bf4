"""A whole camera from the floor alone: from a homography, or from pairs of pixels and floor points."""

import logging

import cv2
import numpy as np

from torchtrack.errors import InputError

logger = logging.getLogger(__name__)

_USUAL_FOCAL = 0.9  # image widths: a field of view of about 60 degrees


def pose_from_floor(
    where: str,
    homography: np.ndarray | None,
    points: np.ndarray | None,
    size: np.ndarray,
    matrix: np.ndarray | None,
    distortion: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the camera matrix and the pose (3, 4).

    The floor maps exactly as given. Only the upward direction rests on the focal length, which without a `matrix` is
    the one that makes the floor's axes most nearly square (as in Zhang 2000), for square pixels and a centred axis.
    """
    if points is not None:
        homography, seen = _fit_homography(where, points, size, matrix, distortion)
    else:
        assert homography is not None
        homography, seen = homography.reshape(3, 3), size * [0.5, 0.95]
        if abs(np.linalg.det(homography)) <= 1e-24 * np.linalg.norm(homography, axis=1).prod():
            raise InputError(f"{where}: the homography cannot be inverted")
    # The sign puts floor that the camera sees in front of it.
    to_image = np.linalg.inv(homography) * np.sign(homography[2] @ [*seen, 1])
    if matrix is None:
        focals = size[0] * np.geomspace(0.25, 8, 2000)
        candidates = np.array([[[focal, 0, size[0] / 2], [0, focal, size[1] / 2], [0, 0, 1]] for focal in focals])
        longer, shorter = np.linalg.svd(np.linalg.solve(candidates, to_image[None, :, :2]), compute_uv=False).T
        # From straight above any focal length fits, and the usual one wins.
        matrix = candidates[np.argmin(np.log(longer / shorter) + 0.002 * np.log(focals / size[0] / _USUAL_FOCAL) ** 2)]
    x_axis, y_axis, origin = np.linalg.solve(matrix, to_image).T
    up = np.cross(x_axis, y_axis)
    scale = np.sqrt(np.linalg.norm(up))
    return matrix, np.column_stack([x_axis, y_axis, up / scale, origin]) / scale


def _fit_homography(
    where: str, points: np.ndarray, size: np.ndarray, matrix: np.ndarray | None, distortion: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the map from pixels to the floor, and a pixel that shows the floor."""
    if len(points) % 4 or len(points) < 16:
        raise InputError(f"{where}: points needs four or more rows of pixel x, pixel y, floor x, floor y")
    pixels, floor = np.hsplit(points.reshape(-1, 4), 2)
    if (np.abs(pixels / size - 0.5) > 0.55).any():
        raise InputError(
            f"{where}: points lie outside the {size[0]:.0f}x{size[1]:.0f} image; add their own size: [width, height]"
        )
    if matrix is not None and distortion.any():
        pixels = cv2.undistortPoints(pixels[:, None].copy(), matrix, distortion, P=matrix)[:, 0]
    for plane in (pixels, floor):
        for left_out in range(len(plane)):
            others = np.delete(plane, left_out, 0)
            length, breadth = np.linalg.svd(others - others.mean(0), compute_uv=False)
            if breadth <= 2e-3 * length:
                raise InputError(f"{where}: the points lie on one line, or all but one do; spread them over the floor")
    middle = floor.mean(0)  # OpenCV fits in float32, which is too coarse for map coordinates
    to_image, _ = cv2.findHomography(floor - middle, pixels.copy())
    fitted = (
        np.zeros((len(floor), 3))
        if to_image is None
        else np.column_stack([floor - middle, np.ones(len(floor))]) @ to_image.T
    )
    if not ((fitted[:, 2] > 0).all() or (fitted[:, 2] < 0).all()):
        raise InputError(f"{where}: no camera sees the points like this; are two of them swapped?")
    errors = np.linalg.norm(fitted[:, :2] / fitted[:, 2:] - pixels, axis=1)
    if errors.max() > 0.02 * size[0]:
        logger.warning(
            "%s: point %d is %.0f px off the best fit; check the pairs", where, errors.argmax() + 1, errors.max()
        )
    return np.array([[1, 0, middle[0]], [0, 1, middle[1]], [0, 0, 1]]) @ np.linalg.inv(to_image), pixels.mean(0)

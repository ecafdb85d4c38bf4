"""From calibration files to cameras in metres, at the size of the images."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
import yaml
from scipy.spatial.transform import Rotation

from torchtrack.errors import InputError
from torchtrack.geometry.camera import Camera, camera_centres, make_camera, resize_camera
from torchtrack.io.calibration_files import CALIBRATION_VERSION, read_entries
from torchtrack.io.files import write_text
from torchtrack.io.floor_plane import pose_from_floor

logger = logging.getLogger(__name__)

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_USUAL_HEIGHT, _LOWEST, _HIGHEST = 5.0, 0.5, 150.0  # metres above the floor

Size = tuple[int, int]


class Calibration(NamedTuple):
    """A camera in the units of its file."""

    where: str  # for messages
    camera: Camera
    units: str | None  # as the file states them; "tsai" for that format, whose custom is mm

    @property
    def height(self) -> float:
        return float(camera_centres(self.camera)[2])


def read_camera(*paths: str | Path, size: Size | None = None, units: str | None = None) -> Camera:
    """Read one camera from one file, or from several that complete each other.

    Args:
        paths: See docs/calibration.md for the formats.
        size: Width and height of the images. A calibration that states another size is rescaled.
        units: Of its world coordinates: m, cm or mm. Otherwise the file's own, or inferred from the camera's height.
    """
    return in_metres([read_calibration([Path(path) for path in paths], size)], units)[0]


def read_calibration(
    paths: Sequence[Path], size: Size | None, made_for: Size | None = None, pose: np.ndarray | None = None
) -> Calibration:
    """Read a camera for images of `size`.

    `made_for` stands in for a size that the files do not state, and a `pose` (3, 4) takes the place of theirs.
    """
    where = " and ".join(map(str, paths))
    entries = {name: value for path in paths for name, value in read_entries(path).items()}
    if pose is not None:
        entries |= {"rotation": pose[:, :3].ravel(), "translation": pose[:, 3]}

    def entry(name: str, *counts: int) -> Any:
        if name in entries and counts and len(entries[name]) not in counts:
            several = "; keep the one view whose board lay on the floor" if name in ("rotation", "translation") else ""
            raise InputError(
                f"{where}: {name} has {len(entries[name])} numbers, not {' or '.join(map(str, counts))}{several}"
            )
        return entries.get(name)

    matrix, distortion = entry("camera_matrix", 9), entry("distortion", 0, 4, 5, 8, 12, 14)
    distortion = np.zeros(0) if distortion is None else distortion
    if distortion[8:].any():
        raise InputError(f"{where}: thin-prism and tilt distortion are not supported; calibrate without them")
    stated = entry("size", 2) if "size" in entries else made_for
    if matrix is not None:
        matrix = matrix.reshape(3, 3)
        if min(matrix[0, 0], matrix[1, 1]) <= 0 or matrix[2].tolist() != [0, 0, 1]:
            raise InputError(f"{where}: camera_matrix must be [[fx, 0, cx], [0, fy, cy], [0, 0, 1]]")
        if stated is None and size is not None:
            _check_centred(where, matrix[:2, 2], size)
    own_size = stated if stated is not None else size if size is not None or matrix is None else 2 * matrix[:2, 2]
    if own_size is None or min(own_size) <= 0:
        raise InputError(f"{where}: the size of the images is not known; add size: [width, height]")

    rotation, translation = entry("rotation", 3, 9), entry("translation", 3)
    if matrix is not None and rotation is not None and translation is not None:
        rotation = Rotation.from_rotvec(rotation).as_matrix() if len(rotation) == 3 else rotation.reshape(3, 3)
        if not np.allclose(rotation @ rotation.T, np.eye(3), atol=0.02):
            raise InputError(f"{where}: rotation is not a rotation matrix")
        pose = np.column_stack([rotation, translation])
    elif "homography" in entries or "points" in entries:
        matrix, pose = pose_from_floor(
            where, entry("homography", 9), entry("points"), np.array(own_size), matrix, distortion
        )
    else:
        lacking = "camera_matrix" if matrix is None else "rvec and tvec for the floor"
        raise InputError(f"{where}: has no {lacking}, and no homography or points instead")

    fields = (matrix.diagonal()[:2], matrix[:2, 2], pose, distortion[:8], own_size)
    camera = make_camera(*(torch.tensor(field, dtype=torch.float64) for field in fields))
    if camera_centres(camera)[2] < 0:  # as with a chessboard on the floor, or x and y the other way round
        camera = camera._replace(pose=camera.pose * camera.pose.new_tensor([1, 1, -1, 1]))
        if rotation is not None:
            logger.info("%s: z points down, and is turned to point up", where)
    camera = camera if size is None else resize_camera(camera, camera.size.new_tensor(size))
    return Calibration(where, camera, entries.get("units"))


def _check_centred(where: str, principal: np.ndarray, size: Size) -> None:
    """An optical axis far from the image's middle, the same way in x and y, betrays another resolution."""
    offset = principal / size - 0.5
    if offset.min() > 0.11 or offset.max() < -0.11 or np.abs(offset).max() > 0.35:
        guess, actual = (f"{width:.0f}x{height:.0f}" for width, height in (2 * principal, size))
        raise InputError(
            f"{where}: seems made for about {guess}, but the images are {actual}; "
            "state its own image_width and image_height in it, and it will be rescaled"
        )


def in_metres(calibrations: Sequence[Calibration], units: str | None) -> list[Camera]:
    """Convert the cameras of one floor. `units` overrides what their files say."""
    likely = _likely_units(float(np.median([one.height for one in calibrations])))
    cameras = []
    for one in calibrations:
        own = units or ("mm" if one.units == "tsai" else one.units)
        if own is None:
            own = likely
            logger.info(
                "%s: taken to be in %s, so the camera is %.1f m high; --units says otherwise",
                one.where,
                own,
                one.height * METRES[own],
            )
        if not isinstance(own, str) or own not in METRES:
            raise InputError(f"{one.where}: units must be m, cm or mm, not {own!r}")
        height = one.height * METRES[own]
        if not _LOWEST <= height <= _HIGHEST:
            better = _likely_units(one.height)
            advice = "is the floor at z = 0?" if better == own else f"its units are probably {better}"
            raise InputError(f"{one.where}: in {own} the camera is {height:.4g} m above the floor; {advice}")
        cameras.append(one.camera._replace(pose=one.camera.pose * one.camera.pose.new_tensor([1, 1, 1, METRES[own]])))
    return cameras


def _likely_units(height: float) -> str:
    return min(METRES, key=lambda units: abs(math.log(max(height, 1e-9) * METRES[units] / _USUAL_HEIGHT)))


def write_camera(path: Path, camera: Camera, **remarks: Any) -> None:
    """Write a camera with a true rotation in our own YAML, and after it `remarks`, which a reader passes over."""
    (fx, fy), (cx, cy) = camera.focal.tolist(), camera.principal.tolist()
    entries = {
        "version": CALIBRATION_VERSION,
        "units": "m",
        "size": camera.size.int().tolist(),
        "camera_matrix": [[fx, 0, cx], [0, fy, cy], [0, 0, 1]],
        "distortion": camera.distortion.tolist(),
        "rotation": camera.pose[:, :3].tolist(),
        "translation": camera.pose[:, 3].tolist(),
    }
    write_text(path, yaml.safe_dump(entries | remarks, default_flow_style=None, sort_keys=False))

"""The file of `--poses`: where a moving camera is in each frame."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from torchtrack.errors import InputError
from torchtrack.io.mot import frame_numbers
from torchtrack.io.text import read_table


def read_poses(path: Path) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Return frames (N,) in order, and their poses (N, 3, 4) from the world to the camera.

    A row is the frame, and then OpenCV's rvec and tvec, or the twelve numbers of [R | t] row by row.
    """
    table = read_table(path, ("frame", "rx", "ry", "rz", "tx", "ty", "tz"))
    numbers = table.values[:, 1:]
    numbers = numbers[:, np.isfinite(numbers).any(0)]
    if not len(numbers):
        raise InputError(f"{path}: holds no poses")
    if numbers.shape[1] not in (6, 12):
        raise InputError(f"{path}: a frame needs rvec and tvec, or [R | t]: 6 or 12 numbers, not {numbers.shape[1]}")
    table.reject(~np.isfinite(numbers.sum(1)), "the pose is not complete")
    frames = frame_numbers(table)
    order = frames.argsort(kind="stable")
    table.reject(
        np.isin(np.arange(len(frames)), order[1:][np.diff(frames[order]) == 0]), "the frame has a pose already"
    )
    if numbers.shape[1] == 6:
        poses = np.dstack([Rotation.from_rotvec(numbers[:, :3]).as_matrix(), numbers[:, 3:]])
    else:
        poses = numbers.reshape(-1, 3, 4)
        errors = abs(poses[..., :3] @ poses[..., :3].transpose(0, 2, 1) - np.eye(3))
        table.reject(errors.max((1, 2)) > 0.02, "R is not a rotation matrix")
    return frames[order], poses[order]

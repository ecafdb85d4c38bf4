"""Read calibration files into plain entries: Tsai's XML, OpenCV's XML and YAML, our YAML, and tables of numbers."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import yaml
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from torchtrack.errors import InputError
from torchtrack.io.text import parse_yaml, read_table, read_text

CALIBRATION_VERSION = 1

# Each entry's name, and what else people call it, in lower case and without underscores.
_ALIASES = {
    "camera_matrix": "cameramatrix k mtx intrinsic intrinsics intrinsicmatrix",
    "distortion": "distortion distortioncoefficients distcoeffs distcoeff dist d",
    "rotation": "rotation rotationmatrix rotationvector rvec rvecs r",
    "translation": "translation translationvector tvec tvecs t",
    "extrinsics": "extrinsicparameters",
    "homography": "homography h",
    "points": "points",
    "size": "size imagesize",
    "width": "imagewidth width",
    "height": "imageheight height",
    "units": "units",
    "version": "version",
}
_NAMES = {alias: name for name, aliases in _ALIASES.items() for alias in aliases.split()}


class _OpenCVLoader(yaml.SafeLoader):
    """Safe YAML that also knows OpenCV's tags for matrices, as plain mappings."""


_OpenCVLoader.add_multi_constructor(
    "tag:yaml.org,2002:opencv-", lambda loader, _, node: loader.construct_mapping(node, True)
)


def read_entries(path: Path) -> dict[str, Any]:
    """Return what a file states, as flat arrays of numbers under the names of `_ALIASES`, and `units` as text."""
    text = read_text(path)
    if text.lstrip().startswith("<"):
        found = _read_xml(path, text)
    elif path.suffix.lower() in (".txt", ".csv", ".tsv") and not re.search(r"^\w+:\s*(\[|!!|$)", text, re.MULTILINE):
        found = _read_numbers(path)
    else:
        found = parse_yaml(re.sub(r"\A\s*%YAML[: ]1\.\d", "", text), path, _OpenCVLoader)
    named = {_NAMES.get(re.sub(r"[^a-z]", "", str(key).lower())): value for key, value in found.items()}
    entries = {name: value if name == "units" else _numbers(path, name, value) for name, value in named.items() if name}
    if entries.pop("version", np.zeros(1)).max(initial=0) > CALIBRATION_VERSION:
        raise InputError(f"{path}: was written by a newer torchtrack; upgrade to read it")
    if "width" in entries and "height" in entries:
        entries["size"] = np.concatenate([entries.pop("width"), entries.pop("height")])
    if "extrinsics" in entries:
        entries["rotation"], entries["translation"] = np.array_split(entries.pop("extrinsics"), 2)
    return entries


def _numbers(path: Path, name: str, value: Any) -> np.ndarray:
    value = value.get("data") if isinstance(value, dict) else value
    try:
        numbers = np.array(value.split() if isinstance(value, str) else value, dtype=np.float64).ravel()
    except (TypeError, ValueError) as error:
        raise InputError(f"{path}: {name} must be numbers, in rows of equal length") from error
    if not np.isfinite(numbers).all():
        raise InputError(f"{path}: {name} must be finite numbers")
    return numbers


def _read_numbers(path: Path) -> dict[str, Any]:
    table = read_table(path, ("the first value", "the second value", "the third value")).values
    if table.shape == (3, 3):
        return {"homography": table}
    if table.shape[1] == 4:
        return {"points": table}
    raise InputError(f"{path}: expected a 3x3 homography, or rows of pixel x, pixel y, floor x, floor y")


def _read_xml(path: Path, text: str) -> dict[str, Any]:
    try:
        root = ElementTree.fromstring(re.sub(r"<\?xml.*?\?>", "", text))  # the text is decoded already
    except ElementTree.ParseError as error:
        raise InputError(f"{path}, line {error.position[0]}: is not valid XML") from error
    if root.find(".//Intrinsic") is not None and root.find(".//Geometry") is not None:
        return _from_tsai(path, {key: value for element in root.iter() for key, value in element.items()})
    return {element.tag: (element.findtext("data") or element.text or "").strip() for element in root}


def _from_tsai(path: Path, attributes: dict[str, str]) -> dict[str, Any]:
    """Convert the model of Tsai (1987), as PETS and EPFL store it."""

    def get(*names: str) -> np.ndarray:
        if missing := [name for name in names if name not in attributes]:
            raise InputError(f"{path}: the Tsai calibration has no {missing[0]}")
        return _numbers(path, ", ".join(names), [attributes[name] for name in names])

    (focal, kappa, stretch), principal, size = get("focal", "kappa1", "sx"), get("cx", "cy"), get("width", "height")
    if min(focal, stretch, *get("dpx", "dpy")) <= 0:
        raise InputError(f"{path}: focal, sx, dpx and dpy must be positive")
    scale = focal * np.array([stretch, 1]) / get("dpx", "dpy")
    corner = float(np.linalg.norm(np.maximum(principal, size - principal) / scale))
    return {
        "camera_matrix": [[scale[0], 0, principal[0]], [0, scale[1], principal[1]], [0, 0, 1]],
        "distortion": _forward_distortion(kappa * focal**2, corner),
        "rotation": Rotation.from_euler("xyz", get("rx", "ry", "rz")).as_rotvec(),
        "translation": get("tx", "ty", "tz"),
        "size": size,
        "units": "tsai",
    }


def _forward_distortion(kappa: float, corner: float) -> list[float]:
    """Fit OpenCV's distortion to Tsai's, which runs the other way: from the distorted radius to the true one."""
    distorted = np.linspace(0, 1.25 * corner, 100)[1:]
    factor = 1 / (1 + kappa * distorted**2)
    squared = (distorted / factor) ** 2

    def error(terms: np.ndarray) -> np.ndarray:
        k1, k2, k4, k5 = terms
        return (1 + squared * (k1 + squared * k2)) / (1 + squared * (k4 + squared * k5)) - factor

    # The start is the Padé approximant of the exact factor.
    start = np.array([64 / 11 * kappa, 43 / 11 * kappa**2, 75 / 11 * kappa, 85 / 11 * kappa**2])
    k1, k2, k4, k5 = least_squares(error, start).x
    return [k1, k2, 0, 0, 0, k4, k5, 0]

"""Read calibration files into plain entries: Tsai's XML, OpenCV's XML and YAML, our YAML, and tables of numbers."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from torchtrack.errors import InputError
from torchtrack.io.limits import LARGEST_NUMBER, LARGEST_SETTINGS, check_image_size
from torchtrack.io.text import parse_yaml, peek_table, read_table, read_text, to_number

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
_POINT_COLUMNS = ("u", "v", "x", "y")


def read_entries(path: Path) -> dict[str, Any]:
    """Return what a file states, as flat arrays of numbers under the names of `_ALIASES`, and `units` as text."""
    text = read_text(path, LARGEST_SETTINGS)
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    if text.lstrip().startswith("<"):
        found = _read_xml(path, text)
    elif path.suffix.lower() in (".txt", ".csv", ".tsv") and not re.search(r"^\w+:\s*(\[|!!|$)", text, re.MULTILINE):
        found = _read_numbers(path)
    else:
        found = parse_yaml(re.sub(r"\A(\s*)%YAML[: ]1\.\d", r"\1", text), path)
    named = {_NAMES.get(re.sub(r"[^a-z]", "", str(key).lower())): value for key, value in found.items()}
    units = named.pop("units", None)
    entries: dict[str, Any] = {name: _numbers(path, name, value) for name, value in named.items() if name}
    if units is not None:
        entries["units"] = str(units).strip().lower()
    if entries.pop("version", np.zeros(1)).max(initial=0) > CALIBRATION_VERSION:
        raise InputError(f"{path}: was written by a newer torchtrack; upgrade to read it")
    if "width" in entries and "height" in entries:
        entries["size"] = np.concatenate([entries.pop("width"), entries.pop("height")])
    if len(entries.get("size", ())) == 2:
        check_image_size(path, *entries["size"])
    if "extrinsics" in entries:
        entries["rotation"], entries["translation"] = np.array_split(entries.pop("extrinsics"), 2)
    return entries


def _numbers(path: Path, name: str, value: Any) -> np.ndarray:
    value = value.get("data") if isinstance(value, dict) else value
    if isinstance(value, str):
        value = [part for part in re.split(r",?\s+|;", value.strip("[] ")) if part]
    try:
        cells = np.array(value, dtype=str).ravel().tolist()
    except ValueError:
        cells = [""]
    if None in (numbers := [to_number(cell) for cell in cells]):
        raise InputError(f"{path}: {name} must be numbers, in rows of equal length")
    if not (np.abs(np.array(numbers)) <= LARGEST_NUMBER).all():
        raise InputError(f"{path}: {name} must be finite numbers")
    return np.array(numbers)


def _read_numbers(path: Path) -> dict[str, Any]:
    layout = peek_table(path)
    if layout.names(*_POINT_COLUMNS) or layout.width - layout.skipped == 4:
        return {"points": read_table(path, _POINT_COLUMNS, most_columns=4).values}
    table = read_table(path, ("the first value", "the second value", "the third value")).values
    if table.shape == (3, 3):
        return {"homography": table}
    raise InputError(f"{path}: expected a 3x3 homography, or rows of pixel x, pixel y, floor x, floor y")


def _read_xml(path: Path, text: str) -> dict[str, Any]:
    if "<!ENTITY" in text:  # a few lines of them can expand to gigabytes
        raise InputError(f"{path}: defines XML entities, which no calibration needs")
    try:
        root = ElementTree.fromstring(re.sub(r"<\?xml[^<>]*>", "", text))  # the text is decoded already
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
    check_image_size(path, *size)
    scale = focal * np.array([stretch, 1]) / get("dpx", "dpy")
    corner = float(np.linalg.norm(np.maximum(principal, size - principal) / scale))
    if not (0 < corner < 1e3 and abs(kappa * focal**2) * corner**2 < 1e3 and scale.max() < LARGEST_NUMBER):
        raise InputError(f"{path}: focal, kappa1, dpx and dpy describe no real lens")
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

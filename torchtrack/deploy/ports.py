"""The tensors that an exported file takes and returns, as its description lists them."""

from typing import Any, NamedTuple

import torch


class Port(NamedTuple):
    dtype: str
    shape: list[int | str]  # a name is a free size
    meaning: str = ""

    def plain(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value}


def dtype_name(dtype: torch.dtype) -> str:
    return str(dtype).removeprefix("torch.")


def input_ports(names: list[str], views: list[int | str], size: tuple[int, int] | None) -> dict[str, Port]:
    """Describe the inputs so named. `views` is the shape of the cameras: batch, and on a floor also their number."""
    width, height = size or ("width", "height")
    ports = {
        "boxes": Port("float32", [*views, "detections", 4], "left, top, right and bottom in pixels, in any order"),
        "scores": Port("float32", [*views, "detections"], "in [0, 1]; 0 is padding"),
        "time": Port("float64", ["batch"], "seconds on any clock that does not go back"),
        "frames": Port("uint8", [*views, height, width, 3], "RGB"),
        "active": Port("bool", views, "whether the camera has a frame now"),
        "cameras": Port(
            "float64", [*views, 27], "focal (2), principal (2), pose (3 x 4), distortion (8), size (2) and reach (1)"
        ),
    }
    return {name: port for name, port in ports.items() if name in names}


def track_ports(names: list[str], views: list[int | str]) -> dict[str, Port]:
    slots: list[int | str] = ["batch", "slots"]
    ports = {
        "ids": Port("int64", slots, "from 1; 0 where the slot shows nobody"),
        "boxes": Port("float32", [*views, "slots", 4], "left, top, right and bottom in pixels"),
        "scores": Port("float32", slots, "the tracker's confidence, in [0, 1]"),
        "detections": Port("int64", [*views, "slots"], "the row of the detection taken; -1 where the box is predicted"),
        "states": Port("int64", slots, "1 for INIT, 2 for STILL, 3 for WALKING and 4 for VERIFY"),
        "shown": Port("bool", [*views, "slots"], "whether that camera shows the person"),
        "positions": Port("float64", [*slots, 2], "metres on the floor"),
        "velocities": Port("float32", [*slots, 2], "metres a second"),
        "full": Port("bool", ["batch"], "no slot is left: add some to the old state, and take the step again"),
    }
    return {name: ports[name] for name in names}


DETECTION_PORTS = {
    "boxes": Port("float32", ["batch", "found", 4], "left, top, right and bottom in pixels, strongest first"),
    "scores": Port("float32", ["batch", "found"], "the chance that a box is a person; 0 is padding"),
}

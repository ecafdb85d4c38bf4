"""What every format holds: from a state and the inputs of one moment to the next state and the outputs."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import torch
from torch import Tensor, nn

from torchtrack.deploy import boundary, finders, ports
from torchtrack.deploy.cameras import FixedCameras, GivenCameras, NoCameras, pack
from torchtrack.deploy.finders import images_of
from torchtrack.deploy.flat import Tensors
from torchtrack.deploy.layout import StateLayout
from torchtrack.deploy.samples import sample_cameras
from torchtrack.deploy.steps import FramesInImage, Moment, form_of
from torchtrack.detectors import CascadeDetector, Detector, FieldDetector
from torchtrack.geometry.camera import Camera
from torchtrack.trackers import compiled

Size = tuple[int, int]


class Program(nn.Module):
    """A tracker's `step`, a `detector`, or both. See `torchtrack.deploy.export` for the arguments.

    A call is `observe` and then `advance`, so that the second can be repeated with more slots. It takes a state in
    which `layout` has filled in the `patterns`.
    """

    def __init__(
        self,
        step: nn.Module | None,
        detector: Detector | None,
        cameras: Sequence[Camera],
        size: Size | None,
        min_score: float,
        fps: float,
        frames: bool = False,
    ) -> None:
        super().__init__()
        form = None if step is None else form_of(step)
        on_floor, takes_boxes = bool(form and form.on_floor), bool(form and form.uses_boxes) and detector is None
        given = on_floor and not cameras
        self.min_score, self.fps = float(min_score), float(fps)
        self.cameras = GivenCameras() if given else FixedCameras(cameras) if cameras and form else NoCameras()
        self.finder = _finder(deepcopy(detector), cameras, takes_boxes)

        def rig(count: int) -> Tensor:
            return pack(cameras or sample_cameras(count if form and form.on_rigs else 1, size)).float().unsqueeze(0)

        frames = frames or detector is not None
        self.step = NoStep() if form is None or step is None else form(deepcopy(step).cpu(), rig(1), frames)
        if isinstance(self.step, FramesInImage) and isinstance(self.cameras, FixedCameras):
            self.step.place(self.cameras.rows)
        self.cpu().eval().requires_grad_(False)
        clock = {"time": torch.zeros(1, dtype=torch.float64), "seen_slots": torch.zeros(1, dtype=torch.long)}
        stateless = step is None and isinstance(detector, FieldDetector)
        self.layout = StateLayout(lambda slots, count: {} if stateless else clock | self.step.fresh(slots, rig(count)))
        self.free = next((name for name in self.layout.sizes if name.endswith("slots.free")), "")

        wanted = {
            "boxes": takes_boxes,
            "scores": takes_boxes,
            "time": not stateless,
            "frames": frames or bool(form and form.uses_frames),
            "active": on_floor,
            "cameras": given,
        }
        self.views: list[int | str] = ["batch"]
        if form and on_floor:
            self.views.append(len(cameras) or ("cameras" if form.on_rigs else 1))
        self.inputs = ports.input_ports([name for name, is_wanted in wanted.items() if is_wanted], self.views, size)

    def patterns(self, inputs: Tensors) -> Tensors:
        """Return what a fresh state holds besides zeros. It depends on the `inputs` only where they have cameras."""
        cameras = self.cameras(inputs)
        return self.layout.patterns(self.step.fresh(1, None if cameras is None else cameras[0]))

    def observe(self, state: Tensors, inputs: Tensors) -> tuple[Tensors, Moment]:
        """Return the part of the next state that has no slots, and what the step is to see."""
        if "time" in inputs:
            dt = boundary.elapsed(inputs["time"], state["time"], state["seen_slots"] > 0, self.fps)
        else:
            dt = self.layout.anchor.expand(inputs["frames"].size(0))
        own, (boxes, scores) = self.finder(state, inputs, dt)
        if "time" in inputs:
            own["time"] = inputs["time"].clone()
        active = inputs["active"] if "active" in inputs else torch.ones_like(dt, dtype=torch.bool).unsqueeze(1)
        boxes, scores, rows = boundary.strongest_first(boxes, scores, self.min_score)
        images = images_of(inputs["frames"]) if "frames" in inputs else None
        return own, Moment(boxes, scores, rows, dt, active, images, self.cameras(inputs))

    def advance(self, state: Tensors, own: Tensors, moment: Moment) -> tuple[Tensors, Tensors]:
        new, outputs = self.step(state, moment)
        new.update(own)
        if "seen_slots" in state:
            new["seen_slots"] = torch.full_like(state["seen_slots"], self.slots(state))
        if "ids" in outputs:
            outputs["full"] = ~new[self.free].flatten(1).any(1)
        return new, outputs

    def slots(self, state: Tensors) -> int:
        return state[self.free].size(2) if self.free in state else 1

    def widened(self, state: Tensors) -> Tensors:
        """Add as many slots as `Tracker` would. In `choice`, their number is also that of the hypotheses."""
        slots = self.slots(state)
        wanted = slots + max(1, slots // 8)
        return self.layout.widened(state, wanted + -wanted % compiled.LANES - slots)

    def ports(self, with_full: bool) -> dict[str, dict[str, Any]]:
        """Describe the inputs, the state and the outputs in plain values."""
        names = [*self.step.outputs, *["positions"] * isinstance(self.cameras, FixedCameras), *["full"] * with_full]
        outputs = ports.track_ports(names, self.views) if self.free else ports.DETECTION_PORTS
        groups = {"inputs": self.inputs, "state": self.layout.ports(), "outputs": outputs}
        return {group: {name: port.plain() for name, port in members.items()} for group, members in groups.items()}


class NoStep(nn.Module):
    """For a detector alone: its boxes are the result."""

    def __init__(self) -> None:
        super().__init__()
        self.uses_frames = False
        self.first_slots, self.outputs = 1, list(ports.DETECTION_PORTS)

    def fresh(self, slots: int, cameras: Tensor | None) -> Tensors:
        nothing: dict[str, Tensor] = {}
        return nothing

    def forward(self, state: Tensors, moment: Moment) -> tuple[Tensors, Tensors]:
        return self.fresh(0, None), {"boxes": moment.boxes, "scores": moment.scores}


def _finder(detector: Detector | None, cameras: Sequence[Camera], takes_boxes: bool) -> nn.Module:
    if isinstance(detector, CascadeDetector):
        return finders.CascadeBoxes(detector, cameras)
    if isinstance(detector, FieldDetector):
        return finders.FieldBoxes(detector)
    return finders.GivenBoxes() if takes_boxes else finders.NoBoxes()

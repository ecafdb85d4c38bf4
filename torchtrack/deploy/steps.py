"""One form for every method's step, whichever observation it takes and whatever its state is made of."""

from typing import Any, NamedTuple, get_type_hints

import torch
from torch import Tensor, nn

from torchtrack.deploy.cameras import unpack
from torchtrack.deploy.flat import Tensors, flattener, nester
from torchtrack.errors import InputError
from torchtrack.features import CameraMotion, ColourDescriptor, make_thumbnails
from torchtrack.features.sampling import resize
from torchtrack.geometry.standing import MEAN_HEIGHT, BoxFooting
from torchtrack.trackers.holder import FIRST_SLOTS
from torchtrack.trackers.movement import MovementTracker
from torchtrack.trackers.step import (
    FloorSlots,
    FrameObservation,
    FrameStep,
    Observation,
    RigFrames,
    RigObservation,
    SlotTracks,
)


class Moment(NamedTuple):
    """All that is known of one moment. N views are B streams, or on a floor B rigs of C cameras."""

    boxes: Tensor  # (N, D, 4) strongest first
    scores: Tensor  # (N, D)
    rows: Tensor  # (N, D) where each stood in the input
    dt: Tensor  # (B,)
    active: Tensor  # (B, C) bool
    images: Tensor | None  # (N, 3, H, W)
    cameras: tuple[Tensor, Tensor] | None  # (B or 1, C, 27) about their origins (B or 1, 2)


class FlatStep(nn.Module):
    """A `step` on dictionaries. `fresh(slots, cameras)` is its first state, and `forward(state, moment)` its next.

    Args:
        step: A method's module.
        cameras: Any that `fresh` can try.
        looks: Take the people's colours and the camera's motion from the frames, where the step can use them.
    """

    on_floor = False
    on_rigs = False  # of several cameras
    uses_boxes = True
    uses_frames = False

    def __init__(self, step: Any, cameras: Tensor, looks: bool) -> None:
        super().__init__()
        self.step, self.looks, self.first_slots = step, looks, FIRST_SLOTS
        self.colours, self.footing, self.height = ColourDescriptor(), BoxFooting(), MEAN_HEIGHT
        self.embedding_size = self.colours(torch.zeros(1, 3, 1, 1), torch.zeros(1, 1, 4)).size(2) * looks
        self.rows, self.columns = getattr(step, "rows", 0), getattr(step, "columns", 0)
        self.outputs = ["ids", "boxes", "scores", "detections"]
        self.outputs += ["shown", "positions", "velocities"] if self.on_floor else []
        self.outputs += ["states"] if isinstance(step, MovementTracker) else []
        example = self._init_state(1, cameras)
        self.flatten, self.nest = flattener(example), nester(example)

    def _init_state(self, slots: int, cameras: Tensor | None) -> Any:
        raise NotImplementedError

    def fresh(self, slots: int, cameras: Tensor | None) -> Tensors:
        return self.flatten(self._init_state(slots, cameras))

    def _in_image(self, slots: SlotTracks, moment: Moment) -> Tensors:
        shown = slots.reported
        tracks = {
            "ids": slots.ids.masked_fill(~shown, 0),
            "boxes": slots.boxes.masked_fill(~shown.unsqueeze(2), 0.0),
            "scores": slots.scores.masked_fill(~shown, 0.0),
            "detections": _input_rows(slots.detections, moment.rows, shown),
        }
        states, cameras = slots.states, moment.cameras
        if states is not None:
            tracks["states"] = states.masked_fill(~shown, 0)
        if cameras is not None:
            height = torch.full_like(moment.dt, self.height)
            places = self.footing(unpack(cameras[0][:, 0]), tracks["boxes"], height).mean
            tracks["positions"] = (places + cameras[1].unsqueeze(1)).masked_fill(~shown.unsqueeze(2), 0.0)
        return tracks

    def _on_floor(self, slots: FloorSlots, moment: Moment) -> Tensors:
        cameras, nobody, shown = moment.cameras, ~slots.reported, slots.shown
        assert cameras is not None
        return {
            "ids": slots.ids.masked_fill(nobody, 0),
            "boxes": slots.boxes.masked_fill(~shown.unsqueeze(3), 0.0),
            "scores": slots.scores.masked_fill(nobody, 0.0),
            "detections": _input_rows(slots.detections, _by_camera(moment.rows, moment), shown),
            "shown": shown,
            "positions": (slots.positions + cameras[1].unsqueeze(1)).masked_fill(nobody.unsqueeze(2), 0.0),
            "velocities": slots.velocities.masked_fill(nobody.unsqueeze(2), 0.0),
        }


class BoxesInImage(FlatStep):
    def __init__(self, step: Any, cameras: Tensor, looks: bool) -> None:
        super().__init__(step, cameras, looks)
        self.camera_motion = CameraMotion()

    def _init_state(self, slots: int, cameras: Tensor | None):  # type: ignore[no-untyped-def]
        return self.step.init_state(1, slots, self.embedding_size)

    def fresh(self, slots: int, cameras: Tensor | None) -> Tensors:
        state = self.flatten(self._init_state(slots, cameras))
        if self.looks:
            state["thumbnail"] = make_thumbnails(self.colours.column_weights.new_zeros(1, 3, 2, 2))
        return state

    def forward(self, state: Tensors, moment: Moment) -> tuple[Tensors, Tensors]:
        boxes, images = moment.boxes, moment.images
        if images is None:
            new, slots = self.step(self.nest(state), Observation(boxes, moment.scores, moment.dt, None, None, None))
            return self.flatten(new), self._in_image(slots, moment)
        thumbnails, looks = make_thumbnails(images), self.colours(images, boxes)
        motion = self.camera_motion(state["thumbnail"], thumbnails, _sizes(images, moment.dt), boxes)
        new, slots = self.step(self.nest(state), Observation(boxes, moment.scores, moment.dt, looks, motion, None))
        state = self.flatten(new)
        state["thumbnail"] = thumbnails
        return state, self._in_image(slots, moment)


class FramesInImage(FlatStep):
    uses_frames = True

    def __init__(self, step: Any, cameras: Tensor, looks: bool) -> None:
        super().__init__(step, cameras, looks)
        self.placed = nn.ModuleList()

    def place(self, cameras: Tensor) -> None:
        """Keep what a known camera (1, 1, 27) changes in the first state, for a step that tracks on its floor."""
        if type(self.step).with_cameras is not FrameStep.with_cameras:
            state = self._init_state(1, None)
            before = self.flatten(state)
            for name, tensor in self.flatten(self.step.with_cameras(state, [unpack(cameras[0, 0])])).items():
                if not torch.equal(tensor, before[name]):
                    self.placed.append(_Entry(name, tensor))

    def _init_state(self, slots: int, cameras: Tensor | None):  # type: ignore[no-untyped-def]
        return self.step.init_state(1, slots)

    def fresh(self, slots: int, cameras: Tensor | None) -> Tensors:
        state = self.flatten(self._init_state(slots, cameras))
        for entry in self.placed:
            state[entry.name] = entry.tensor
        return state

    def forward(self, state: Tensors, moment: Moment) -> tuple[Tensors, Tensors]:
        images, dt, yes = moment.images, moment.dt, moment.active[:, 0]
        assert images is not None
        small = resize(images, self.rows, self.columns)
        seen = FrameObservation(moment.boxes, moment.scores, dt, small, _sizes(images, dt), yes, yes)
        new, slots = self.step(self.nest(state), seen)
        return self.flatten(new), self._in_image(slots, moment)


class _Entry(nn.Module):
    def __init__(self, name: str, tensor: Tensor) -> None:
        super().__init__()
        self.name = name
        self.register_buffer("tensor", tensor.detach().clone())


class BoxesOnFloor(FlatStep):
    on_floor = on_rigs = True

    def _init_state(self, slots: int, cameras: Tensor | None):  # type: ignore[no-untyped-def]
        assert cameras is not None
        return self.step.init_state(cameras.size(0), cameras.size(1), slots, self.embedding_size)

    def forward(self, state: Tensors, moment: Moment) -> tuple[Tensors, Tensors]:
        images, boxes, scores = moment.images, _by_camera(moment.boxes, moment), _by_camera(moment.scores, moment)
        looks = None if images is None else _by_camera(self.colours(images, moment.boxes), moment)
        seen = RigObservation(unpack(_rigs(moment)), moment.active, boxes, scores, moment.dt, looks)
        new, slots = self.step(self.nest(state), seen)
        return self.flatten(new), self._on_floor(slots, moment)


class FramesOnFloor(FlatStep):
    on_floor = on_rigs = uses_frames = True
    uses_boxes = False

    def __init__(self, step: Any, cameras: Tensor, looks: bool) -> None:
        super().__init__(step, cameras, looks)
        self.first_slots = step.init_state(unpack(cameras)).slots.free.size(2)

    def _init_state(self, slots: int, cameras: Tensor | None):  # type: ignore[no-untyped-def]
        assert cameras is not None
        return self.step.init_state(unpack(cameras), slots)

    def forward(self, state: Tensors, moment: Moment) -> tuple[Tensors, Tensors]:
        images = moment.images
        assert images is not None
        small = _by_camera(resize(images, self.rows, self.columns), moment) * moment.active[:, :, None, None, None]
        new, slots = self.step(self.nest(state), RigFrames(unpack(_rigs(moment)), moment.active, small, moment.dt))
        return self.flatten(new), self._on_floor(slots, moment)


_FORMS: dict[type, type[FlatStep]] = {
    Observation: BoxesInImage,
    FrameObservation: FramesInImage,
    RigObservation: BoxesOnFloor,
    RigFrames: FramesOnFloor,
}


def form_of(step: nn.Module) -> type[FlatStep]:
    """Return the form for a `step`, by the observation that it is annotated to take."""
    for hint in get_type_hints(step.forward).values():
        if hint in _FORMS:
            return _FORMS[hint]
    kinds = ", ".join(kind.__name__ for kind in _FORMS)
    raise InputError(f"{type(step).__name__} is no tracker's step: its forward is annotated to take none of {kinds}")


def _sizes(images: Tensor, dt: Tensor) -> Tensor:
    return torch.stack([torch.full_like(dt, images.size(3)), torch.full_like(dt, images.size(2))], 1)


def _rigs(moment: Moment) -> Tensor:
    cameras = moment.cameras
    assert cameras is not None
    return cameras[0].expand(moment.dt.size(0), -1, -1)


def _by_camera(views: Tensor, moment: Moment) -> Tensor:
    return views.unflatten(0, moment.active.shape)


def _input_rows(detections: Tensor, rows: Tensor, shown: Tensor) -> Tensor:
    return rows.gather(-1, detections.clamp_min(0)).masked_fill((detections < 0) | ~shown, -1)

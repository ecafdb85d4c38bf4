"""The TorchScript file. It can branch and loop, so it checks its input and makes room by itself, as `Tracker` does."""

import torch
from torch import Tensor, nn

from torchtrack.deploy import boundary
from torchtrack.deploy.flat import Tensors
from torchtrack.deploy.program import Program
from torchtrack.deploy.steps import Moment


class Scripted(nn.Module):
    """A `program`, with its `description` as JSON."""

    shapes: dict[str, list[str]]
    dtypes: dict[str, torch.dtype]

    def __init__(self, program: Program, description: str) -> None:
        super().__init__()
        self.program, self.description = program, description
        self.shapes = {name: [str(size) for size in port.shape] for name, port in program.inputs.items()}
        self.dtypes = {name: getattr(torch, port.dtype) for name, port in program.inputs.items()}

    @torch.jit.export
    def init_state(self, batch: int, cameras: int = 1) -> Tensors:
        """Return the state of `batch` streams that have seen nothing. `cameras` counts where they are an input."""
        return self.program.layout.zeros(batch, self.program.step.first_slots, cameras)

    def forward(
        self,
        state: Tensors,
        boxes: Tensor | None = None,
        scores: Tensor | None = None,
        time: Tensor | None = None,
        frames: Tensor | None = None,
        active: Tensor | None = None,
        cameras: Tensor | None = None,
    ) -> tuple[Tensors, Tensors]:
        given = {"boxes": boxes, "scores": scores, "time": time, "frames": frames, "active": active, "cameras": cameras}
        inputs = self._checked(state, given)
        own, moment = self.program.observe(state, inputs)
        moment = _compact(moment)
        new, outputs = self._advance(state, inputs, own, moment)
        while "full" in outputs and bool(outputs.pop("full").any()):
            state = self.program.widened(state)
            new, outputs = self._advance(state, inputs, own, moment)
        return new, outputs

    def _advance(self, state: Tensors, inputs: Tensors, own: Tensors, moment: Moment) -> tuple[Tensors, Tensors]:
        if "seen_slots" in state and int(state["seen_slots"].min()) < self.program.slots(state):
            state = self.program.layout.filled(state, self.program.patterns(inputs))
        return self.program.advance(state, own, moment)

    def _checked(self, state: Tensors, given: dict[str, Tensor | None]) -> Tensors:
        """Return the inputs on the module's device, in their dtypes."""
        inputs: dict[str, Tensor] = {}
        sizes: dict[str, int] = {}
        if "seen_slots" in state:
            sizes["batch"] = state["seen_slots"].size(0)
        for name, tensor in given.items():
            if tensor is None:
                if name in self.shapes:
                    raise ValueError(f"{name} is missing; this file takes {', '.join(self.shapes.keys())}")
            else:
                if name not in self.shapes:
                    raise ValueError(f"this file takes {', '.join(self.shapes.keys())}, and no {name}")
                _check_shape(name, list(tensor.shape), self.shapes[name], sizes)
                if name == "frames" and tensor.dtype != torch.uint8:
                    raise ValueError("frames must be uint8")
                inputs[name] = tensor.detach().to(self.program.layout.anchor.device, self.dtypes[name])
        if "boxes" in inputs:
            boundary.check_detections(inputs["boxes"], inputs["scores"])
        if "time" in inputs:
            boundary.check_time(inputs["time"], state["time"], state["seen_slots"] > 0)
        return inputs


class _Holder(Scripted):
    """For one camera in each stream: it also keeps a state of its own, for `update`."""

    state: dict[str, Tensor]

    def __init__(self, program: Program, description: str) -> None:
        super().__init__(program, description)
        self.state, self.batched = {}, False

    @torch.jit.export
    def reset(self) -> None:
        """Forget everyone, as before a new video."""
        self.state.clear()
        self.batched = False

    def _update(
        self,
        boxes: Tensor | None,
        scores: Tensor | None,
        frames: Tensor | None,
        time: float | int | Tensor | None,
        batch: int,
    ) -> Tensors:
        state = self.state if len(self.state) > 0 else self.init_state(batch, 1)
        times: Tensor | None = None
        if "time" in state:
            times = self._times(time, state["time"])
        if "active" in self.shapes:
            active = torch.ones([batch, 1], dtype=torch.bool)
            state, outputs = self.forward(state, _rig(boxes), _rig(scores), times, _rig(frames), active, None)
            outputs["ids"], outputs["boxes"] = outputs["ids"] * outputs["shown"][:, 0], outputs["boxes"][:, 0]
        else:
            state, outputs = self.forward(state, boxes, scores, times, frames, None, None)
        self.state = state
        return outputs

    def _times(self, time: float | int | Tensor | None, previous: Tensor) -> Tensor:
        if time is None:
            return previous + 1 / self.program.fps if len(self.state) > 0 else previous
        if isinstance(time, Tensor):
            return time.expand_as(previous) if time.dim() == 0 else time
        if isinstance(time, int):
            return torch.full_like(previous, time)
        return torch.full_like(previous, time)

    def _people(self, marks: Tensor, boxes: Tensor, batched: bool) -> tuple[Tensor, Tensor]:
        """Return a batch as it is, and one stream without its padding."""
        self.batched = batched
        return (marks, boxes) if batched else (marks[marks > 0], boxes[marks > 0])


class ScriptedOnBoxes(_Holder):
    @torch.jit.export
    def update(
        self,
        boxes: Tensor | list[list[float]] | None,
        scores: Tensor | list[float] | None = None,
        time: float | int | Tensor | None = None,
        frame: Tensor | None = None,
    ) -> tuple[Tensor, Tensor]:
        """Do as `Tracker.update` does, and return the ids (N,) and boxes (N, 4); for a batch, padded with id 0."""
        rows = torch.zeros(0) if boxes is None else boxes if isinstance(boxes, Tensor) else torch.tensor(boxes)
        if scores is None:
            sure = rows.new_ones(rows.shape[:-1] if rows.numel() > 0 else [0])
        else:
            sure = scores if isinstance(scores, Tensor) else torch.tensor(scores)
        batched = rows.dim() == 3 or (self.batched and rows.numel() == 0)
        if rows.numel() == 0 and sure.numel() == 0:
            streams = rows.size(0) if rows.dim() == 3 else self.state["seen_slots"].size(0) if batched else 1
            rows, sure = rows.new_zeros(streams, 0, 4), rows.new_zeros(streams, 0)
        elif not batched:
            rows, sure = rows.unsqueeze(0), sure.unsqueeze(0)
        tracks = self._update(rows, sure, None if frame is None else _as_frames(frame), time, rows.size(0))
        return self._people(tracks["ids"], tracks["boxes"], batched)


class ScriptedOnFrames(_Holder):
    @torch.jit.export
    def update(self, frame: Tensor, time: float | int | Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Take an image or a batch of them, and return ids and boxes. A detector alone returns boxes and scores."""
        frames, batched = _as_frames(frame), frame.dim() == 4
        outputs = self._update(None, None, frames, time, frames.size(0))
        if "ids" in outputs:
            return self._people(outputs["ids"], outputs["boxes"], batched)
        scores, boxes = self._people(outputs["scores"], outputs["boxes"], batched)
        return boxes, scores


def script(program: Program, description: str) -> torch.jit.ScriptModule:
    """Compile the `program`, with an `update` unless its streams are rigs."""
    on_one_camera = ScriptedOnBoxes if "boxes" in program.inputs else ScriptedOnFrames
    return torch.jit.script((on_one_camera if program.views[1:] in ([], [1]) else Scripted)(program, description))


def _check_shape(name: str, shape: list[int], wanted: list[str], sizes: dict[str, int]) -> None:
    """Compare a `shape` with numbers and free sizes. Those that are not in `sizes` yet are added."""
    fits = len(shape) == len(wanted)
    for size, word in zip(shape, wanted):
        fits = fits and size == (int(word) if word.isdigit() else sizes.setdefault(word, size))
    if not fits:
        spelled = ", ".join([f"{word}={sizes[word]}" if word in sizes else word for word in wanted])
        raise ValueError(f"{name} must have the shape [{spelled}], not {shape}")


def _compact(moment: Moment) -> Moment:
    """Keep as few columns as the fullest view needs."""
    boxes, scores, rows, dt, active, images, cameras = moment
    count = max(1, int(scores.count_nonzero(1).max()))
    return Moment(boxes[:, :count], scores[:, :count], rows[:, :count], dt, active, images, cameras)


def _as_frames(frame: Tensor) -> Tensor:
    """Return a batch with the channels last."""
    frames = frame.unsqueeze(0) if frame.dim() == 3 else frame
    return frames.movedim(1, 3) if frames.dim() == 4 and frames.size(3) != 3 and frames.size(1) == 3 else frames


def _rig(views: Tensor | None) -> Tensor | None:
    return None if views is None else views.unsqueeze(1)

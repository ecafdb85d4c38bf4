"""The way in for people who have their own detector and calibrated cameras."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torchtrack.errors import InputError
from torchtrack.features import ColourDescriptor
from torchtrack.geometry.camera import Camera, camera_centres, stack_cameras
from torchtrack.tensors import grow, inference_view
from torchtrack.trackers import holder, inputs, saving
from torchtrack.trackers.fusion.floor import FloorFusionTracker, FloorState
from torchtrack.trackers.pixels import embed, shrink
from torchtrack.trackers.results import FloorTracks, with_input_rows
from torchtrack.trackers.step import FloorSlots, RigFrames, RigObservation


class RigTracker:
    """Give each person one id across the calibrated cameras of a rig, and a place in metres.

    Like `Tracker`, this holds the state of a pure step, checks the input and records no gradients.

    Args:
        cameras: The rig's cameras, as `read_camera` returns them; or a list of such lists, for a batch of rigs.
        step: The tracking module; a `FloorFusionTracker` with its defaults unless given.
        device: Where to run.
        fps: The rate to assume when `update` is given no time.
        min_score: Detections with a lower score are ignored.
        embedder: Describes boxes (B, D, 4) in frames (B, 3, H, W) by unit vectors; by their colours unless given.
    """

    def __init__(
        self,
        cameras: Sequence[Camera] | Sequence[Sequence[Camera]],
        step: nn.Module | None = None,
        *,
        device: str | torch.device = "cpu",
        fps: float = 25.0,
        min_score: float = 0.05,
        embedder: nn.Module | None = None,
    ) -> None:
        self._batched = bool(cameras) and not isinstance(cameras[0], Camera)
        rigs: Any = cameras if self._batched else [cameras]
        if not all(rig and all(isinstance(camera, Camera) for camera in rig) for rig in rigs):
            raise InputError("a rig must be a list of one or more cameras, as read_camera returns them")
        if not fps > 0:
            raise InputError(f"fps must be positive, not {fps}")
        self.device, self.fps, self.min_score = torch.device(device), fps, min_score
        self.step = (FloorFusionTracker() if step is None else step).to(self.device)
        self.embedder = (ColourDescriptor() if embedder is None else embedder).to(self.device)
        self._counts = [len(rig) for rig in rigs]
        padded = stack_cameras(
            [stack_cameras([*rig, *[_blind(rig[0])] * (max(self._counts) - len(rig))]) for rig in rigs]
        )
        # The step works about the cameras' middle: float32 could not hold map coordinates to a centimetre.
        self._origins = torch.stack([_middle(rig) for rig in rigs]).to(self.device)
        pose = padded.pose.to(self._origins, copy=True)
        pose[..., 3] += (pose[..., :2] @ self._origins[:, None, :, None]).squeeze(-1)
        self._cameras = Camera(*(field.to(self.device, torch.float32) for field in padded._replace(pose=pose)))
        self._sizes = padded.size.flatten(0, 1).round().int().tolist()
        self.reset()

    def reset(self) -> None:
        """Forget everyone."""
        self.state: Any = None
        self._times: list[float] | None = None
        self._step = inference_view(self.step)

    def state_dict(self) -> dict[str, Any]:
        """Return all that the tracker remembers, as tensors and plain values for `torch.save`. Not its settings."""
        return {
            "version": saving.STATE_VERSION,
            "step": type(self.step).__name__,
            "state": None if self.state is None else saving.flatten_state(self.state),
            "times": self._times,
            "cameras": self._counts,
        }

    def load_state_dict(self, saved: Mapping[str, Any]) -> None:
        """Go on where the tracker that gave this `state_dict` left off, with the same ids."""
        saving.check_saved(saved, self.step)
        if saved.get("cameras") != self._counts:
            raise InputError(f"the state was saved with {saved.get('cameras')} cameras by rig, not {self._counts}")
        step: Any = self.step
        like = step.init_state(1, 1, 1) if isinstance(step, FloorFusionTracker) else step.init_state(self._cameras)
        self.state = None if saved["state"] is None else saving.restore_state(saved["state"], like)
        self._times = saved["times"]

    def update(self, boxes: Any = None, scores: Any = None, time: Any = None, *, frames: Any = None) -> Any:
        """Take one moment. Each argument but `time` is a list by camera; for a batch, a list of those by rig.

        Args:
            boxes: xyxy (D, 4) for each camera: empty where it sees nobody, and None where it has no frame now.
                `occupancy` and `choice` take none.
            scores: (D,) for each camera, in [0, 1]. Without them every box is certain.
            time: Seconds on any clock: one number, or one for each rig.
            frames: An RGB image or None for each camera, for the people's looks. Those two methods need them.

        Returns:
            `FloorTracks`, or for a batch a list of them.
        """
        by_rig = [given if self._batched or given is None else [given] for given in (boxes, scores, frames)]
        slots = self.advance(by_rig[0], by_rig[1], time, by_rig[2])
        results = [FloorTracks.from_slots(slots, rig, cameras) for rig, cameras in enumerate(self._counts)]
        return results if self._batched else results[0]

    @torch.inference_mode()
    def advance(self, boxes: Any, scores: Any, time: Any, frames: Any) -> FloorSlots:
        """Do as `update` does for a batch of rigs, but return every slot, confirmed or not."""
        shape = self._cameras.size.shape[:2]
        times, seconds = holder.tick(time, self._times, shape[0], self.fps)
        dt = inputs.upload(np.array(seconds, np.float32), self.device)
        images = inputs.as_images(self._by_camera(frames, "frames"), shape.numel(), self.device)
        self._check_sizes(images)
        if not getattr(self.step, "uses_boxes", True):
            slots = self._from_frames(images, dt)
        else:
            slots = self._from_boxes(self._by_camera(boxes, "boxes"), self._by_camera(scores, "scores"), images, dt)
        self._times = times
        origins = self._origins.unsqueeze(1)
        return slots._replace(positions=slots.positions + origins, measured=slots.measured + origins)

    def _from_boxes(self, boxes: list[Any], scores: list[Any], images: list[Tensor | None], dt: Tensor) -> FloorSlots:
        assert isinstance(self.step, FloorFusionTracker)
        step, shape = self.step, self._cameras.size.shape[:2]
        found = inputs.select_candidates(*inputs.pad_views(boxes, scores), self.min_score, self.device)
        embeddings = embed(self.embedder, images, found.boxes)
        active = inputs.upload(np.array([one is not None for one in boxes]), self.device).view(shape)
        looks = None if embeddings is None else embeddings.unflatten(0, shape)
        observation = RigObservation(
            self._cameras, active, found.boxes.unflatten(0, shape), found.scores.unflatten(0, shape), dt, looks
        )
        size = holder.embedding_size(0 if self.state is None else self.state.looks.templates.size(2), embeddings)

        def with_slots(state: FloorState, slots: int) -> FloorState:
            return grow(state, step.init_state(shape[0], shape[1], slots, size))

        state = step.init_state(shape[0], shape[1], holder.FIRST_SLOTS) if self.state is None else self.state
        if state.looks.templates.size(2) != size:
            state = with_slots(state, state.slots.free.size(2))
        self.state, slots = holder.step_with_room(self._step, state, observation, found.rows.size, with_slots)
        return slots._replace(
            detections=with_input_rows(slots.detections.flatten(0, 1), found.rows).unflatten(0, shape)
        )

    def _from_frames(self, images: list[Tensor | None], dt: Tensor) -> FloorSlots:
        step: Any = self.step
        shape = self._cameras.size.shape[:2]
        if not images:
            raise InputError("this method works on the frames themselves, and was given none")
        active = inputs.upload(np.array([image is not None for image in images]), self.device).view(shape)
        observation = RigFrames(self._cameras, active, shrink(images, step.rows, step.columns).unflatten(0, shape), dt)
        state = step.init_state(self._cameras) if self.state is None else self.state
        self.state, slots = holder.step_with_room(
            self._step,
            state,
            observation,
            10_000 * shape.numel(),
            lambda old, slots: grow(old, step.init_state(self._cameras, slots)),
        )
        return slots

    def _by_camera(self, rigs: Any, name: str) -> list[Any]:
        """Flatten a list for each rig, with None for the cameras that pad a smaller one."""
        most = max(self._counts)
        if rigs is None:
            return [None] * (most * len(self._counts))
        if [len(rig) for rig in rigs] != self._counts:
            raise InputError(
                f"{name} must have an entry for each camera: {self._counts} by rig, not {[len(rig) for rig in rigs]}"
            )
        return [entry for rig in rigs for entry in (*rig, *[None] * (most - len(rig)))]

    def _check_sizes(self, images: list[Tensor | None]) -> None:
        for index, (image, (width, height)) in enumerate(zip(images, self._sizes)):
            if image is not None and image.shape[1:] != (height, width):
                found = f"{image.size(2)}x{image.size(1)}"
                raise InputError(
                    f"camera {index % max(self._counts)} is calibrated for {width}x{height}, but its frame is {found}"
                )


def _middle(cameras: Sequence[Camera]) -> Tensor:
    return camera_centres(stack_cameras(list(cameras)))[:, :2].double().mean(0).round()


def _blind(camera: Camera) -> Camera:
    """Return a camera that sees nothing, to pad a smaller rig with."""
    return camera._replace(reach=torch.zeros_like(camera.reach))

"""The way in for people who have their own detector."""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from torchtrack.errors import InputError, UncompiledWarning
from torchtrack.features import ColourDescriptor
from torchtrack.geometry.camera import Camera
from torchtrack.tensors import grow, inference_view
from torchtrack.trackers import holder, inputs, saving, supervision
from torchtrack.trackers.carrier import noise_scales
from torchtrack.trackers.cohorts import Cohorts
from torchtrack.trackers.compiled import LANES, CompiledStep, in_lanes
from torchtrack.trackers.fusion.image import FusionTracker
from torchtrack.trackers.pixels import CameraWatch, embed, shrink
from torchtrack.trackers.results import TrackBatch, Tracks, with_input_rows
from torchtrack.trackers.step import FrameObservation, FrameStep, Observation, SlotTracks
from torchtrack.trackers.stillness import StillnessCheck


class Tracker:
    """Turn each frame's detections into people with lasting ids, for one stream or a batch of them.

    This holds the state of a pure step, checks the input and makes room for as many people as come. Nothing here
    records gradients: for those, call the step.

    Args:
        step: The tracking module; a `FusionTracker` with its defaults unless given.
        device: Where to run. By default, where the first boxes are.
        fps: The frame rate to assume when `update` is given no time.
        min_score: Detections with a lower score are ignored.
        embedder: Describes boxes (B, D, 4) in frames (B, 3, H, W) by unit vectors; by their colours unless given.
        camera_motion: Measure the camera's motion in the frames. Without that it is inferred from the boxes alone.
        compile: Run the step as fused machine code. It is built on first use, in about a minute, and then cached.
            Where it cannot be built, or the step works on the pixels, a warning says so and the step runs as usual.

    >>> tracker = Tracker()
    >>> tracks = tracker.update([[10, 20, 50, 120]], [0.9], time=0.0)
    >>> tracks.ids, tracks.detections
    (tensor([1]), tensor([0]))
    """

    def __init__(
        self,
        step: nn.Module | None = None,
        *,
        device: str | torch.device | None = None,
        fps: float = 25.0,
        min_score: float = 0.05,
        embedder: nn.Module | None = None,
        camera_motion: bool = True,
        compile: bool = False,
    ) -> None:
        if not fps > 0:
            raise InputError(f"fps must be positive, not {fps}")
        module: Any = FusionTracker() if step is None else step
        self.step, self._uses_looks = module, "embedding_size" in inspect.signature(module.init_state).parameters
        self.embedder = ColourDescriptor() if embedder is None else embedder
        self.device = None if device is None else torch.device(device)
        self.fps = fps
        self.min_score = min_score
        self.compile = compile and not isinstance(module, FrameStep)
        if compile and not self.compile:
            reason = "a build for a step that works on the pixels would take many minutes"
            warnings.warn(f"{type(module).__name__} runs uncompiled: {reason}", UncompiledWarning, stacklevel=2)
        self._camera = CameraWatch() if camera_motion else None
        self.reset()

    def reset(self) -> None:
        """Forget everyone, as before a new video."""
        self._cohorts: Cohorts | None = None
        self._times: list[float] | None = None
        self._batched = False
        self._embedding_size = 0
        self._looked: Any = True
        fixed = isinstance(self.step, FrameStep) and self.step.fixed_camera
        self.stillness = StillnessCheck("this method") if fixed else None
        self._sizes: dict[int, tuple[int, int]] = {}
        if self._camera:
            self._camera.forget()

    @property
    def state(self) -> Any:
        """The step's state for all streams, or None before the first frame."""
        return self._cohorts and self._cohorts.joined(self._fresh)

    @state.setter
    def state(self, state: Any) -> None:
        self._embedding_size = state.looks.templates.size(2) if hasattr(state, "looks") else 0
        streams, _, slots = state.slots.free.shape
        self._cohorts = Cohorts.of(grow(state, self._fresh(streams, in_lanes(slots))) if slots % LANES else state)

    def state_dict(self) -> dict[str, Any]:
        """Return all that the tracker remembers, as tensors and plain values for `torch.save`. Not its settings."""
        state, thumbnails = self.state, self._camera.previous if self._camera else None
        return {
            "version": saving.STATE_VERSION,
            "step": type(self.step).__name__,
            "state": None if state is None else saving.flatten_state(state),
            "times": self._times,
            "batched": self._batched,
            "looked": self._looked is True or self._looked.tolist(),
            "sizes": dict(self._sizes),
            "thumbnails": None if thumbnails is None else thumbnails.cpu(),
        }

    def load_state_dict(self, saved: Mapping[str, Any]) -> None:
        """Go on where the tracker that gave this `state_dict` left off, with the same ids."""
        saving.check_saved(saved, self.step)
        if saved["state"] is None:
            self.reset()
            return
        self._start_on(self.device or torch.device("cpu"), len(saved["times"] or ()))
        state = saving.restore_state(saved["state"], self.step.init_state(1, 1))
        self.reset()
        self.state, self._times, self._batched = state, saved["times"], saved["batched"]
        self._looked, self._sizes = saved["looked"] is True or np.array(saved["looked"]), dict(saved["sizes"])
        if self._camera and saved["thumbnails"] is not None:
            self._camera.previous = saved["thumbnails"].to(self.device)

    def place_cameras(self, *cameras: Camera | None) -> None:
        """Tell `bayes` where each stream's camera is for the next frame: once if it is fixed, or before each frame."""
        if not isinstance(self.step, FrameStep):
            raise InputError(f"{type(self.step).__name__} tracks in the image; RigTracker takes cameras")
        state = self.state
        if state is None:
            self._start_on(self.device or torch.device("cpu"), len(cameras))
            state = self._fresh(len(cameras), holder.FIRST_SLOTS)
        if len(cameras) != len(state.slots.free):
            raise InputError(f"this tracker follows {len(state.slots.free)} streams, not {len(cameras)}")
        self.state = self.step.with_cameras(state, cameras)

    def update(
        self,
        boxes: Any,
        scores: Any = None,
        time: Any = None,
        *,
        frame: Any = None,
        embeddings: Any = None,
        include_lost: bool = False,
        detecting: Any = True,
    ) -> Any:
        """Take one frame's detections, as tensors, arrays or lists.

        Args:
            boxes: xyxy (D, 4), or (B, D, 4) for B streams. None or an empty list means that nobody was detected.
                Or supervision's `Detections`, or for B streams a list of them.
            scores: (D,) or (B, D), in [0, 1]; 0 is padding. Without them every box is certain.
            time: Seconds on any clock: one number, or (B,).
            frame: The RGB image, (H, W, 3) or (3, H, W), uint8 or floats in [0, 1]. For B streams, a sequence of
                them, which may differ in size or be None. It gives the people's looks and the camera's motion.
                A step that works on the pixels needs it.
            embeddings: (D, E) or (B, D, E): your own appearance vectors, used in place of the frame's colours.
            include_lost: Also return the predicted box of everyone who is lost but may yet come back.
            detecting: False, or (B,) of them, for a frame that the detector skipped. `fusion` then expects the boxes
                of a `BoxCarrier`, and a step that works on the pixels needs none.

        Returns:
            `Tracks`, or for a batch a `TrackBatch`. `Detections` come back as such, with their `tracker_id`.

        Raises:
            InputError: The input cannot be used. The tracker is then as it was before the call.
        """
        if supervision.is_detections(boxes) or supervision.holds_detections(boxes):
            options = {"frame": frame, "embeddings": embeddings, "include_lost": include_lost, "detecting": detecting}
            return self._update_detections(boxes, scores, time, options)
        with torch.inference_mode():
            slots, rows = self._advance(boxes, scores, time, frame, embeddings, detecting)
        shown = slots.ids > 0 if include_lost else slots.reported
        if self._batched:
            return TrackBatch.from_slots(_with_input_rows(slots, rows), shown)
        return Tracks.from_slots(slots, shown, 0, rows[0])

    def _update_detections(self, given: Any, scores: Any, time: Any, options: dict[str, Any]) -> Any:
        if scores is not None:
            raise InputError("Detections hold their own scores; give the rest by name, as time=... and frame=...")
        if supervision.is_detections(given):
            tracks = self.update(given.xyxy, given.confidence, time, **options)
            return supervision.as_detections(tracks, type(given), given)
        kind = type(next(filter(supervision.is_detections, given)))
        batch = self.update(*inputs.pad_views(given, [None] * len(given)), time, **options)
        return [supervision.as_detections(tracks, kind, source) for tracks, source in zip(batch, given)]

    @torch.inference_mode()
    def advance(self, boxes: Any, scores: Any, time: Any, frame: Any = None, detecting: Any = True) -> SlotTracks:
        """Do as `update` does, but return every slot, confirmed or not."""
        return _with_input_rows(*self._advance(boxes, scores, time, frame, None, detecting))

    def _advance(
        self, boxes: Any, scores: Any, time: Any, frame: Any, embeddings: Any, detecting: Any
    ) -> tuple[SlotTracks, NDArray[np.int64]]:
        """Return the step's result, and the row of the input that each detection of the step came from."""
        device = self.device or (boxes.device if isinstance(boxes, Tensor) else torch.device("cpu"))
        boxes = inputs.as_array(boxes, "boxes")
        batched = boxes.ndim == 3 or (self._batched and boxes.size == 0)
        boxes, scores = inputs.shape_detections(boxes, scores, 1 if self._times is None else len(self._times))
        times, dt = holder.tick(time, self._times, len(boxes), self.fps)
        found = inputs.select_candidates(boxes, scores, self.min_score, device, LANES if self.compile else 1)
        images = [] if frame is None else inputs.as_images(frame if batched else [frame], len(boxes), device)
        if self._cohorts is None:
            self._start_on(device, len(boxes))

        seconds = inputs.upload(np.array(dt, np.float32), device)
        if isinstance(self.step, FrameStep):
            self.state, slots = self._from_frames(self.step, found, seconds, images, detecting)
        else:
            embeddings = None if embeddings is None else inputs.select_embeddings(embeddings, scores, found)
            slots = self._from_boxes(found, seconds, images, embeddings, detecting)
        self._times, self._batched = times, batched
        if self.stillness:
            self.stillness(images, times)
        return slots, found.rows

    def _from_boxes(
        self,
        found: inputs.Candidates,
        dt: Tensor,
        images: list[Tensor | None],
        embeddings: Tensor | None,
        detecting: Any,
    ) -> SlotTracks:
        looked = True if detecting is True else inputs.as_flags(detecting, len(found.rows), "detecting")
        if not self._uses_looks:
            embeddings = None
        elif embeddings is None and images:
            embeddings = embed(self.embedder, images, found.boxes)
        size = holder.embedding_size(self._embedding_size, embeddings)
        if embeddings is None and size:
            embeddings = found.boxes.new_zeros(*found.scores.shape, size)
        if self._cohorts is None or size != self._embedding_size:
            self._make_state(len(found.rows), size)
        camera_motion = None
        if self._camera and images:
            camera_motion = self._camera.measure(images, found.boxes * found.scores.sign().unsqueeze(2))
        elif self._camera:
            self._camera.forget()
        noise_scale = None if looked is True and self._looked is True else noise_scales(looked, self._looked, dt)
        observation = Observation(found.boxes, found.scores, dt, embeddings, camera_motion, noise_scale)
        assert self._cohorts is not None
        self._cohorts, slots = self._cohorts.advance(self._step, self._fresh, observation, found.counts)
        self._looked = looked
        return slots

    def _from_frames(
        self, step: FrameStep, found: inputs.Candidates, dt: Tensor, images: list[Tensor | None], detecting: Any
    ) -> tuple[Any, SlotTracks]:
        if not images:
            raise InputError(f"{type(step).__name__} works on the frames themselves, and was given none")
        streams, looked = len(images), inputs.as_flags(detecting, len(images), "detecting")
        sizes = inputs.check_sizes(images, self._sizes)
        for width, height in sizes.values():
            step.check_size(width, height)
        self._sizes = sizes
        size = dt.new_tensor([self._sizes.get(stream, (step.columns, step.rows)) for stream in range(streams)])
        active = np.array([image is not None for image in images])
        flags = (inputs.upload(flag, dt.device) for flag in (active, looked))
        observation = FrameObservation(
            found.boxes, found.scores, dt, shrink(images, step.rows, step.columns), size, *flags
        )
        state = step.init_state(streams, holder.FIRST_SLOTS) if self.state is None else self.state
        return holder.step_with_room(
            self._step, state, observation, 10_000 * streams, lambda old, slots: grow(old, self._fresh(streams, slots))
        )

    def _start_on(self, device: torch.device, streams: int) -> None:
        self.device = device
        # Threads share out the streams. The choice is made once, as another build would stall the video.
        threaded = torch.get_num_threads() > 1 and streams > 1
        with torch.inference_mode(False):  # the parameters must stay fit for training
            self.step.to(device)
            self._step: Any = (
                CompiledStep(self.step, self._fresh, threaded) if self.compile else inference_view(self.step)
            )
            self.embedder.to(device)

    def _fresh(self, streams: int, slots: int) -> Any:
        return self.step.init_state(streams, slots, *([self._embedding_size] if self._uses_looks else []))

    def _make_state(self, streams: int, embedding_size: int) -> None:
        """Make the first state, or widen it for the first embeddings."""
        old, self._embedding_size = self.state, embedding_size
        fresh = self._fresh(streams, holder.FIRST_SLOTS if old is None else old.slots.free.size(2))
        self.state = fresh if old is None else grow(old, fresh)


def _with_input_rows(slots: SlotTracks, rows: NDArray[np.int64]) -> SlotTracks:
    return slots._replace(detections=with_input_rows(slots.detections, rows))

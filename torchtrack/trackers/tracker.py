"""The way in for people who have their own detector."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from torchtrack.errors import InputError
from torchtrack.features import ColourDescriptor
from torchtrack.tensors import grow
from torchtrack.trackers import inputs
from torchtrack.trackers.fusion.image import FusionState, FusionTracker
from torchtrack.trackers.pixels import CameraWatch, embed
from torchtrack.trackers.results import TrackBatch, Tracks
from torchtrack.trackers.step import Observation, SlotTracks

_FIRST_SLOTS = 16


class Tracker:
    """Turn each frame's detections into people with lasting ids, for one stream or a batch of them.

    This holds the state of a pure step, checks the input and makes room for as many people as come. Nothing here
    records gradients: for those, call the step.

    Args:
        step: The tracking module; a `FusionTracker` with its defaults unless given.
        device: Where to run. By default, where the first boxes are.
        fps: The frame rate to assume when `update` is given no time.
        embedder: Describes boxes (B, D, 4) in frames (B, 3, H, W) by unit vectors; by their colours unless given.
        camera_motion: Measure the camera's motion in the frames. Without that it is inferred from the boxes alone.

    >>> tracker = Tracker()
    >>> tracks = tracker.update([[10, 20, 50, 120]], [0.9], time=0.0)
    >>> tracks.ids, tracks.detections
    (tensor([1]), tensor([0]))
    """

    def __init__(
        self,
        step: FusionTracker | None = None,
        *,
        device: str | torch.device | None = None,
        fps: float = 25.0,
        embedder: nn.Module | None = None,
        camera_motion: bool = True,
    ) -> None:
        if not fps > 0:
            raise InputError(f"fps must be positive, not {fps}")
        self.step = FusionTracker() if step is None else step
        self.embedder = ColourDescriptor() if embedder is None else embedder
        self.device = None if device is None else torch.device(device)
        self.fps = fps
        self._camera = CameraWatch() if camera_motion else None
        self.reset()

    def reset(self) -> None:
        """Forget everyone, as before a new video."""
        self.state: FusionState | None = None
        self._times: NDArray[np.float64] | None = None
        self._batched = False
        if self._camera:
            self._camera.forget()

    def update(
        self,
        boxes: Any,
        scores: Any = None,
        time: Any = None,
        *,
        frame: Any = None,
        embeddings: Any = None,
        include_lost: bool = False,
    ) -> Any:
        """Take one frame's detections, as tensors, arrays or lists.

        Args:
            boxes: xyxy (D, 4), or (B, D, 4) for B streams. None or an empty list means that nobody was detected.
            scores: (D,) or (B, D), in [0, 1]; 0 is padding. Without them every box is certain.
            time: Seconds on any clock: one number, or (B,).
            frame: The RGB image, (H, W, 3) or (3, H, W), uint8 or floats in [0, 1]. For B streams, a sequence of
                them, which may differ in size or be None. It gives the people's looks and the camera's motion.
            embeddings: (D, E) or (B, D, E): your own appearance vectors, used in place of the frame's colours.
            include_lost: Also return the predicted box of everyone who is lost but may yet come back.

        Returns:
            `Tracks`, or for a batch a `TrackBatch`.

        Raises:
            InputError: The input cannot be used. The tracker is then as it was before the call.
        """
        with torch.inference_mode():
            slots, _ = self.advance(boxes, scores, time, frame, embeddings)
        # Outside inference mode, so that the results are ordinary tensors.
        shown = slots.ids > 0 if include_lost else slots.reported
        if self._batched:
            detections = slots.detections.masked_fill(~shown, -1)
            return TrackBatch(slots.ids * shown, slots.boxes * shown.unsqueeze(2), slots.scores * shown, detections)
        _, people = shown.nonzero(as_tuple=True)
        fields = (slots.ids, slots.boxes, slots.scores, slots.detections)
        return Tracks(*(field.squeeze(0).index_select(0, people) for field in fields))

    def advance(self, boxes: Any, scores: Any, time: Any, frame: Any, embeddings: Any) -> tuple[SlotTracks, FusionState]:
        """Do the work of `update`, and return every slot, confirmed or not, with the new state."""
        boxes = inputs.as_tensor(boxes, "boxes", self.device)
        device = boxes.device
        certain = scores is None and boxes.numel() > 0
        scores = boxes.new_ones(boxes.shape[:-1]) if certain else inputs.as_tensor(scores, "scores", device)
        batched = boxes.dim() == 3 or (self._batched and boxes.numel() == 0)
        streams = None if self._times is None else len(self._times)
        boxes, scores = inputs.shape_detections(boxes, scores, streams)
        if streams not in (None, len(boxes)):
            raise InputError(f"this tracker follows {streams} streams, but was given {len(boxes)}; reset() starts anew")
        if time is None:
            time = 0.0 if self._times is None else self._times + 1 / self.fps
        times = inputs.check_times(time, self._times, len(boxes))
        if embeddings is not None:
            embeddings = inputs.as_tensor(embeddings, "embeddings", device)
        found = inputs.select_candidates(boxes, scores, embeddings, self.step.min_score)
        images = [] if frame is None else _as_images(frame if batched else [frame], len(boxes), device)

        embeddings = embed(self.embedder, images, found.boxes) if embeddings is None else found.embeddings
        state = self._state_for(found.boxes, embeddings)
        camera_motion = None
        if self._camera:
            people = found.boxes * (found.scores >= self.step.min_score).unsqueeze(2) if images else found.boxes
            camera_motion = self._camera.measure(images, people)
        elapsed = np.full(len(boxes), 1 / self.fps) if self._times is None else np.minimum(times - self._times, 3600)
        dt = torch.from_numpy(elapsed.astype(np.float32)).to(device)
        observation = Observation(found.boxes, found.scores, dt, embeddings, camera_motion)

        new_state, slots = self.step(state, observation)
        while new_state.slots.alive.all(1).any():  # someone may have found no slot: the step is pure, so do it again
            state = self._grown(state, more_slots=max(8, state.slots.alive.size(1) // 4))
            new_state, slots = self.step(state, observation)
        self.state, self._times, self._batched = new_state, times, batched
        rows = torch.where(slots.detections < 0, slots.detections, found.rows.gather(1, slots.detections.relu()))
        return slots._replace(detections=rows), new_state

    def _state_for(self, boxes: Tensor, embeddings: Tensor | None) -> FusionState:
        """Return the state, made or widened to suit this input."""
        state = self.state
        if state is None:
            self.device = boxes.device
            with torch.inference_mode(False):  # the parameters must stay fit for training
                self.step.to(boxes.device)
                self.embedder.to(boxes.device)
            state = self.step.init_state(len(boxes), _FIRST_SLOTS)
        known_size = state.looks.templates.size(2)
        if embeddings is None or embeddings.size(2) == known_size:
            return state
        if known_size:
            raise InputError(f"embeddings have {embeddings.size(2)} values each, but earlier ones had {known_size}")
        return self._grown(state, embedding_size=embeddings.size(2))

    def _grown(self, state: FusionState, more_slots: int = 0, embedding_size: int = 0) -> FusionState:
        batch, slots, known_size = state.looks.templates.shape
        return grow(state, self.step.init_state(batch, slots + more_slots, max(known_size, embedding_size)))


def _as_images(frames: Sequence[Any], streams: int, device: torch.device) -> list[Tensor | None]:
    if len(frames) != streams:
        raise InputError(f"expected one frame for each of the {streams} streams, not {len(frames)}")
    return [None if frame is None else inputs.as_image(frame, device) for frame in frames]

"""What goes into a tracker's step, and what comes out. B streams or rigs, C cameras, D detections, K slots."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from torch import Tensor, nn

from torchtrack.errors import InputError
from torchtrack.geometry.camera import Camera
from torchtrack.tensors import exportable


@exportable
class Observation(NamedTuple):
    """One frame of each stream. Every number is finite."""

    boxes: Tensor  # (B, D, 4) xyxy
    scores: Tensor  # (B, D) in [0, 1]; 0 is padding
    dt: Tensor  # (B,) seconds since the stream's last frame
    embeddings: Tensor | None = None  # (B, D, E) unit vectors; zeros where a stream has none
    camera_motion: Tensor | None = None  # (B, 2, 3), the affine map from the last frame's pixels to this one's
    noise_scale: Tensor | None = None  # (B, 4, 1) times the usual variance of a box's centre, log width and log height


@exportable
class FrameObservation(NamedTuple):
    """One frame of each stream with its pixels, for a `FrameStep`. Every number is finite."""

    boxes: Tensor  # (B, D, 4) xyxy, in the pixels of the full frame
    scores: Tensor  # (B, D) in [0, 1]; 0 is padding
    dt: Tensor  # (B,) seconds since the stream's last frame
    images: Tensor  # (B, 3, rows, columns) RGB in [0, 1], all stretched to the step's working size
    size: Tensor  # (B, 2) width and height of the full frame
    active: Tensor  # (B,) bool: the stream has a frame now; otherwise its image is black
    detecting: Tensor  # (B,) bool: a detector looked at this frame, so that a missing box is a miss


class FrameStep(nn.Module):
    """A step in the image that works on the pixels: it takes a `FrameObservation`, and returns `SlotTracks`.

    Its state has `slots`, and can be widened by `tensors.grow`.
    """

    fixed_camera = False  # whether `Tracker` warns of a camera that moves
    rows: int  # the working size
    columns: int

    def init_state(self, batch: int, slots: int = 32) -> Any:
        raise NotImplementedError

    def check_size(self, width: int, height: int) -> None:
        """Raise an `InputError` if the step cannot take frames of this size."""

    def with_cameras(self, state: Any, cameras: Sequence[Camera | None]) -> Any:
        """Return the `state` of streams whose next frames these `cameras` take; None where that is unknown."""
        raise InputError(f"{type(self).__name__} tracks in the image, and has no use for a camera")


@exportable
class SlotTracks(NamedTuple):
    """Every slot after a step. Only where `reported` is set does the tracker vouch for a person."""

    ids: Tensor  # (B, K) from 1; 0 in a free slot, and for a track that is not confirmed yet
    boxes: Tensor  # (B, K, 4) xyxy
    scores: Tensor  # (B, K) confidence in [0, 1]
    detections: Tensor  # (B, K) the index of the detection taken; -1 where the box is a prediction
    reported: Tensor  # (B, K) bool
    born: Tensor  # (B, K) bool: the slot began a new track in this step
    quality: Tensor  # (B, K) log-odds that the detection taken is a person
    camera_shift: Tensor  # (B, 2) how far the camera's motion moved the people, in pixels
    embeddings: Tensor | None  # (B, K, E) of the detection taken, where the observation has any
    states: Tensor | None = None  # (B, K) of a method with a state machine: each slot's `TargetState`


@exportable
class RigObservation(NamedTuple):
    """One moment of each rig, as boxes. Every number is finite."""

    cameras: Camera  # (B, C)
    active: Tensor  # (B, C) bool: the camera has a frame now. A smaller rig is padded with cameras that never do
    boxes: Tensor  # (B, C, D, 4) xyxy
    scores: Tensor  # (B, C, D) in [0, 1]; 0 is padding
    dt: Tensor  # (B,) seconds since the rig's last step
    embeddings: Tensor | None = None  # (B, C, D, E) unit vectors; zeros where a camera has none


@exportable
class RigFrames(NamedTuple):
    """One moment of each rig, as pixels."""

    cameras: Camera  # (B, C)
    active: Tensor  # (B, C) bool
    images: Tensor  # (B, C, 3, h, w) RGB in [0, 1], all scaled to the tracker's working size
    dt: Tensor  # (B,)


@exportable
class FloorSlots(NamedTuple):
    """Every slot after a step on the floor. See `SlotTracks` for the fields that it has too."""

    ids: Tensor  # (B, K)
    positions: Tensor  # (B, K, 2) metres
    velocities: Tensor  # (B, K, 2) metres a second
    scores: Tensor  # (B, K)
    reported: Tensor  # (B, K) bool
    born: Tensor  # (B, K) bool
    detected: Tensor  # (B, K) bool
    measured: Tensor  # (B, K, 2) where this step's views alone put the person, if detected
    quality: Tensor  # (B, K)
    boxes: Tensor  # (B, C, K, 4) in each view: the detection taken, or else the projected body
    detections: Tensor  # (B, C, K)
    shown: Tensor  # (B, C, K) bool: reported in that view
    embeddings: Tensor | None  # (B, K, E)

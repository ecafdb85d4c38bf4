"""What the `crowd` method carries from frame to frame. Lengths are in the working image's pixels."""

from typing import NamedTuple

from torch import Tensor

from torchtrack.features.motion_edges import Background
from torchtrack.filters import Particles
from torchtrack.models.crowd import Outlook
from torchtrack.tensors import exportable
from torchtrack.trackers.crowd.template import Templates
from torchtrack.trackers.slots import Slots


@exportable
class CrowdTargets(NamedTuple):
    codes: Tensor  # (B, K, 4) the posterior's mean: centre x, centre y, log width, log height
    velocity: Tensor  # (B, K, 2) pixels a second
    age: Tensor  # (B, K) seconds
    confidence: Tensor  # (B, K) in (0, 1]; less while the target is unlike itself
    entered: Tensor  # (B, K) the largest share of the box that has been in the frame
    cut: Tensor  # (B, K) bool: its first box was cut at the frame's side, so all its boxes are
    distinct: Tensor  # (B, K) in [0, 1]: how well it stands out from the background at best


@exportable
class CrowdState(NamedTuple):
    slots: Slots
    particles: Particles
    targets: CrowdTargets
    templates: Templates
    outlook: Outlook
    background: Background  # at half the working size
    previous: Tensor  # (B, 1, rows, columns) the last frame, grey
    frames: Tensor  # (B,) so far; it also counts the random numbers


class FrameView(NamedTuple):
    """What one step knows of its frame."""

    atlas: Tensor  # for the templates
    foreground: Tensor  # (B, 1, rows / 2, columns / 2) in [0, 1]
    predicted: Tensor  # (B, N, 9) each tube's pattern, as foreseen from earlier cuboids
    latest: Tensor  # (B, N, 9) and as measured since the last frame
    paired: Tensor  # (B, 1) bool: there is both this frame and a last one
    size: Tensor  # (B, 2) columns and rows; 0 without a frame

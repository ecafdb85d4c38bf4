"""The motion of a crowd before one fixed camera (Kratz and Nishino 2012, parts 3 and 4)."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.errors import InputError
from torchtrack.features.motion_edges import Background
from torchtrack.features.motion_patterns import MotionPatterns, PatternFlow
from torchtrack.features.space_time import halve
from torchtrack.models.emissions import DivergenceEmission
from torchtrack.models.hmm import HiddenMarkovModel
from torchtrack.tensors import exportable

_MOST_PIXELS = 1280 * 720


@exportable
class Outlook(NamedTuple):
    """What a `CrowdModel` expects of its N tubes, and the cuboids that are under way."""

    expected: Tensor  # (B, N, S) the probability of each state in those cuboids
    sums: Tensor  # (B, N, 9) their patterns so far, times `elapsed`
    elapsed: Tensor  # (B,) in frames at the model's rate
    latest: Tensor  # (B, N, 9) the patterns of the last pair of frames alone


def working_size(width: int, height: int) -> tuple[int, int]:
    """Return the columns and rows at which frames are read: divided by a whole number, to 720p's pixels at most."""
    factor = math.ceil(math.sqrt(width * height / _MOST_PIXELS))
    return max(1, width // factor), max(1, height // factor)


class CrowdModel(nn.Module):
    """A hidden Markov model for each tube of the video, which predicts the tube's next motion pattern.

    `torchtrack.training.train_crowd` fits one. Until then it predicts nothing, and takes frames of any size.

    Args:
        width: Of the frames that it is fitted for, or 0.
        height: The same.
        fps: Their rate. Flow is in pixels a frame at this rate, whatever the rate of a later video.
        side: A cuboid's width and height, in working pixels.
        frames: A cuboid's length.
        states: The most for a tube.
    """

    scene: Tensor
    knows_scene: Tensor

    def __init__(
        self, width: int = 0, height: int = 0, fps: float = 25.0, side: int = 10, frames: int = 10, states: int = 8
    ) -> None:
        super().__init__()
        if min(side, frames, states) < 1 or min(width, height) < 0 or not 0 < fps < math.inf:
            raise InputError("a crowd model's side, frames, states and frame rate must be positive")
        self.width, self.height, self.fps, self.side, self.frames = width, height, float(fps), side, frames
        self.columns, self.rows = working_size(width or 640, height or 480)
        self.tubes_across, self.tubes_down = math.ceil(self.columns / side), math.ceil(self.rows / side)
        self.patterns, self.flow = MotionPatterns(side), PatternFlow()
        even = torch.full((self.tubes_across * self.tubes_down, states, states), 1 / states)
        self.hmm = HiddenMarkovModel(DivergenceEmission(torch.zeros(len(even), states, 9)), even[:, 0], even)
        self.register_buffer("scene", halve(torch.zeros(1, 3, self.rows, self.columns)))  # without its people
        self.register_buffer("knows_scene", torch.zeros(()))

    def settings(self) -> dict[str, float]:
        """Return the arguments that make this model again."""
        given = {name: getattr(self, name) for name in ("width", "height", "fps", "side", "frames")}
        return given | {"states": self.hmm.start_logits.size(1)}

    def check_size(self, width: int, height: int) -> None:
        if self.width and (width, height) != (self.width, self.height):
            fitted = f"the crowd model was fitted for frames of {self.width}x{self.height}"
            raise InputError(f"{fitted}, not {width}x{height}; fit one on this camera with `torchtrack train crowd`")

    @torch.jit.export
    def init_state(self, batch: int) -> Outlook:
        start = self.hmm.start().detach()
        nothing = start.new_zeros(batch, start.size(0), 9)
        return Outlook(start.repeat(batch, 1, 1), nothing, start.new_zeros(batch), nothing.clone())

    @torch.jit.export
    def background(self, batch: int) -> Background:
        """Return the scene as a background that has long been watched, if the model knows it."""
        return Background(self.scene.repeat(batch, 1, 1, 1), 10 * self.knows_scene.expand(batch, 1, 1, 1))

    def forward(self, outlook: Outlook, previous: Tensor, current: Tensor, dt: Tensor) -> Outlook:
        """Watch the motion between grey images (B, 1, rows, columns) that are `dt` (B,) seconds apart.

        Where that completes the cuboids, predict the next ones (equation 7). A `dt` of 0 adds nothing.
        """
        (_, sums, elapsed, latest), complete = self.accumulate(outlook, previous, current, dt)
        predicted = self.hmm.predict(outlook.expected, sums / elapsed.clamp_min(1e-3).view(-1, 1, 1))
        done = complete.view(-1, 1, 1)
        return Outlook(torch.where(done, predicted, outlook.expected), sums * ~done, elapsed * ~complete, latest)

    @torch.jit.export
    def accumulate(self, outlook: Outlook, previous: Tensor, current: Tensor, dt: Tensor) -> tuple[Outlook, Tensor]:
        """Add a pair of frames to the cuboids under way, and tell where they are now complete, (B,)."""
        frames = (dt * self.fps).clamp_max(float(self.frames))
        patterns = self.patterns(previous, current, frames.clamp_min(0.1)).flatten(1, 2)
        sums, elapsed = outlook.sums.addcmul(patterns, frames.view(-1, 1, 1)), outlook.elapsed + frames
        return Outlook(outlook.expected, sums, elapsed, patterns), elapsed + frames / 2 > self.frames

    @torch.jit.export
    def predicted(self, outlook: Outlook) -> Tensor:
        """Return each tube's expected pattern (equations 8 to 10), (B, N, 9), row by row."""
        return (outlook.expected.unsqueeze(3) * self.hmm.emission.patterns()).sum(2)  # type: ignore[operator]

    @torch.jit.export
    def at(self, patterns: Tensor, points: Tensor) -> Tensor:
        """Pick from `patterns` (B, N, 9) those (B, M, 9) of the tubes that hold `points` (B, M, 2), in pixels."""
        x, y = (points / self.side).unbind(2)
        tubes = y.clamp(0, self.tubes_down - 1).long() * self.tubes_across + x.clamp(0, self.tubes_across - 1).long()
        return patterns.gather(1, tubes.unsqueeze(2).expand(-1, -1, 9))

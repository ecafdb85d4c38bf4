"""`choice`: people are what moves across the floor as people do. It needs a calibration and no detector."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torchtrack.errors import InputError
from torchtrack.features.colour import ColourDescriptor
from torchtrack.features.motion_edges import Background, RunningMedian
from torchtrack.geometry.camera import Camera
from torchtrack.models.walking import ASSUMED_WIDTHS, PAPERS_COEFFICIENTS, PAPERS_SCALES, PAPERS_STEP, WalkingModel
from torchtrack.tensors import exportable
from torchtrack.trackers.choice.behaviour import BehaviourFilter
from torchtrack.trackers.choice.grid import FloorGrid, Grid, relative_boxes
from torchtrack.trackers.choice.hypotheses import Hypotheses, HypothesisPool, Verdicts
from torchtrack.trackers.choice.merging import claimed, merge
from torchtrack.trackers.choice.patches import integrate_foreground
from torchtrack.trackers.fusion.floor import FloorFusionTracker, FloorState
from torchtrack.trackers.occupancy.silhouettes import draw_silhouettes
from torchtrack.trackers.slots import Slots
from torchtrack.trackers.step import FloorSlots, RigFrames, RigObservation


@exportable
class ChoiceState(NamedTuple):
    people: FloorState
    hypotheses: Hypotheses
    background: Background  # (B, C, ...)
    idle: Tensor  # (B, C) seconds since each camera's last frame
    grid: Grid

    @property
    def slots(self) -> Slots:
        return self.people.slots


class ChoiceTracker(nn.Module):
    """The detector of Antonini et al. (2004, section 6), with its trackers merged into people.

    Hypotheses start on a floor grid wherever there is foreground, and follow it by correlation. The pre-filter ends
    the erratic ones. Those on one person are merged into a box, which counts once one of them has a good mark, or
    while it continues someone known; so a person who stops is kept. `FloorFusionTracker` gives the boxes their ids.

    The cameras must be fixed. The module starts in evaluation mode; in training mode the mark's threshold is soft.

    Args:
        spacing: Of the grid, in metres.
        grid_points: The most for each camera, from the nearest on.
        height: Of a person, in metres.
        refresh: Seconds between new hypotheses along the border.
        border: Its width, as a share of the image.
        full_refresh: Seconds between new hypotheses on the whole grid; 0 for only at the start, as in the paper.
        min_fit: How well the foreground must fit a person for a hypothesis to start, from 0 to about 1.
        max_speed: A faster step is bad, in metres a second.
        max_turn: A sharper turn is bad, in degrees.
        period: The seconds over which bad steps are counted.
        tolerance: The share of bad steps beyond which a hypothesis ends.
        min_mark: The mark that makes a person; 0 does without.
        max_unseen: Seconds for which a lost person keeps their id.
        rows: Of the working images, to which all frames are scaled.
        columns: The same.
        coefficients: See `WalkingModel`, as for the rest.
    """

    uses_boxes = False

    def __init__(
        self,
        spacing: float = 0.5,
        grid_points: int = 4096,
        height: float = 1.7,
        refresh: float = 0.25,
        border: float = 0.1,
        full_refresh: float = 0.5,
        min_fit: float = 0.45,
        max_speed: float = 3.0,
        max_turn: float = 120.0,
        period: float = 2.0,
        tolerance: float = 0.3,
        min_mark: float = 0.5,
        max_unseen: float = 2.0,
        rows: int = 288,
        columns: int = 384,
        coefficients: Sequence[float] = PAPERS_COEFFICIENTS,
        nest_scales: Sequence[float] = PAPERS_SCALES,
        widths: Sequence[float] = ASSUMED_WIDTHS,
        step: float = PAPERS_STEP,
    ) -> None:
        super().__init__()
        positive = {"spacing": spacing, "grid_points": grid_points, "height": height, "refresh": refresh}
        for name, value in (positive | {"min_fit": min_fit, "period": period}).items():
            if not value > 0:
                raise InputError(f"choice: {name} must be more than 0, not {value}")
        if min(rows, columns) < 16:
            raise InputError("choice needs 16 or more rows and columns")
        self.refresh, self.border, self.full_refresh = float(refresh), float(border), float(full_refresh)
        self.min_mark, self.height, self.rows, self.columns = float(min_mark), float(height), rows, columns
        self.hypotheses_a_slot = 8
        self.settling = 4.0  # seconds for the people of the first frame to fade from the background
        self.background = RunningMedian()
        behaviour = BehaviourFilter(WalkingModel(coefficients, nest_scales, widths, step), max_speed, max_turn, period)
        self.pool = HypothesisPool(FloorGrid(spacing, grid_points, height), behaviour, min_fit, tolerance)
        self.colours = ColourDescriptor()
        self.embedding_size = self.colours(torch.zeros(1, 3, 1, 1), torch.zeros(1, 1, 4)).size(2)
        self.people = FloorFusionTracker(max_unseen)
        self.eval()

    @torch.jit.export
    def init_state(self, cameras: Camera, slots: int = 16) -> ChoiceState:
        """Return the state of rigs with these `cameras` (B, C) that have seen nothing, with room for `slots` people."""
        batch, views, grid = cameras.size.size(0), cameras.size.size(1), self.pool.grid.lay(cameras)
        like = grid.places
        return ChoiceState(
            self.people.init_state(batch, views, slots, self.embedding_size),
            self.pool.init_state(grid, self.hypotheses_a_slot * slots),
            Background(like.new_zeros(batch, views, 3, self.rows, self.columns), like.new_zeros(batch, views, 1, 1, 1)),
            like.new_zeros(batch, views),
            grid,
        )

    def forward(self, state: ChoiceState, observation: RigFrames) -> tuple[ChoiceState, FloorSlots]:
        cameras, active, images, dt = observation
        rig, pictures = [active.size(0), active.size(1)], images.flatten(0, 1)
        waited = state.idle + dt.clamp_min(1e-4).unsqueeze(1)
        elapsed = waited * active
        background = Background(state.background.image.flatten(0, 1), state.background.age.flatten(0, 1))
        moving = self.background.moving(background, pictures)
        integrals = integrate_foreground(pictures, background.image, moving).unflatten(0, rig)
        due = self._due(state.grid, state.background.age.flatten(2), elapsed.unsqueeze(2))
        hypotheses, verdicts = self.pool(state.hypotheses, cameras, integrals, state.grid, due, elapsed)

        boxes, scores = self._detect(state.people, cameras, verdicts, dt)
        working = torch.stack([boxes[..., ::2] * self.columns, boxes[..., 1::2] * self.rows], 4).flatten(3)
        looks = self.colours(pictures, working.flatten(0, 1)).unflatten(0, rig)
        in_pixels = boxes * cameras.size.repeat(1, 1, 2).unsqueeze(2)
        people, tracks = self.people(state.people, RigObservation(cameras, active, in_pixels, scores, dt, looks))

        covered = self._cover(cameras, tracks).flatten(0, 1).unsqueeze(1)
        image, age = self.background.learn(background, pictures, covered, elapsed.view(-1, 1, 1, 1))
        background = Background(image.unflatten(0, rig), age.unflatten(0, rig))
        return ChoiceState(people, hypotheses, background, waited - elapsed, state.grid), _without_detections(tracks)

    def _due(self, grid: Grid, age: Tensor, dt: Tensor) -> Tensor:
        """Tell at which points (B, C, G) hypotheses may start now."""
        everywhere = (grid.margins < self.border) | (age < self.settling)
        due = everywhere & (((age + dt) / self.refresh).floor() > (age / self.refresh).floor())
        if self.full_refresh > 0:
            due = due | (((age + dt) / self.full_refresh).floor() > (age / self.full_refresh).floor())
        return due & (grid.margins >= 0)

    def _detect(self, people: FloorState, cameras: Camera, verdicts: Verdicts, dt: Tensor) -> tuple[Tensor, Tensor]:
        """Return a box (B, C, K, 4) for each person, in shares of the image, and its score, which is 0 for none."""
        boxes, fits, marks = merge(verdicts.boxes, verdicts.fits, verdicts.marks, people.slots.free.size(2))
        places = people.belief.position + people.belief.velocity * dt.clamp_max(1.0).view(-1, 1, 1)
        expected, _ = relative_boxes(cameras, places.transpose(1, 2).unsqueeze(1), self.height)
        walks = torch.sigmoid(20 * (marks - self.min_mark)) if self.training else (marks >= self.min_mark).to(marks)
        counts = walks.masked_fill(claimed(boxes, expected, people.slots.confirmed), 1.0) * (fits > 0)
        return boxes, counts * torch.sigmoid(4 * fits - 0.5)

    def _cover(self, cameras: Camera, tracks: FloorSlots) -> Tensor:
        """Return where (B, C, h, w) people stand, who should not fade into the background."""
        people, spread = F.pad(tracks.positions, [0, 1], value=self.height), torch.full_like(tracks.scores, 0.1)
        silhouettes, _ = draw_silhouettes(cameras, people, spread, self.rows // 8, self.columns // 4)
        covered = (silhouettes * tracks.reported[:, None, :, None, None]).sum(2)
        return F.interpolate((2.5 * covered).clamp_max(0.9), [self.rows, self.columns])


def _without_detections(tracks: FloorSlots) -> FloorSlots:
    """The merged boxes are not the caller's, so there is no row to point at."""
    ids, positions, velocities, scores, reported, born, detected, measured, quality, boxes, taken, shown, looks = tracks
    none = torch.full_like(taken, -1)
    return FloorSlots(
        ids, positions, velocities, scores, reported, born, detected, measured, quality, boxes, none, shown, looks
    )

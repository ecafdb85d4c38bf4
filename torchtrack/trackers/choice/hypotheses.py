"""The paper's hypothetical moving objects: they start on the grid, and go where their templates go."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.geometry.camera import Camera, invert_2x2
from torchtrack.tensors import add_constants, exportable, pick_rows
from torchtrack.trackers.choice.behaviour import BehaviourFilter, Trails
from torchtrack.trackers.choice.correlation import TemplateCorrelation
from torchtrack.trackers.choice.grid import FloorGrid, Grid, relative_boxes
from torchtrack.trackers.choice.patches import cell_means


@exportable
class Hypotheses(NamedTuple):
    alive: Tensor  # (B, C, H) bool
    trails: Trails
    velocities: Tensor  # (B, C, H, 2) metres a second
    templates: Tensor  # (B, C, H, 4, rows, columns)


class Verdicts(NamedTuple):
    boxes: Tensor  # (B, C, H, 4) in shares of the image
    fits: Tensor  # (B, C, H) to the foreground; 0 for one that has ended
    marks: Tensor  # (B, C, H)
    erratic: Tensor  # (B, C, H) bool: the pre-filter ended it in this step


class HypothesisPool(nn.Module):
    """Start, follow and judge H hypotheses in each view. See `ChoiceTracker` for the arguments."""

    probes: Tensor
    whole: Tensor

    def __init__(self, grid: FloorGrid, behaviour: BehaviourFilter, min_fit: float, tolerance: float) -> None:
        super().__init__()
        self.grid, self.correlation, self.behaviour = grid, TemplateCorrelation(), behaviour
        self.min_fit, self.tolerance = float(min_fit), float(tolerance)
        add_constants(self, probes=[[0.0, 0.0], [0.25, 0.0], [0.0, 0.25]], whole=[-0.1, 1.1])

    @torch.jit.export
    def init_state(self, grid: Grid, count: int) -> Hypotheses:
        places = grid.places[:, :, :1].repeat(1, 1, count, 1)
        shape = [places.size(0), places.size(1), count, 4, self.correlation.rows, self.correlation.columns]
        nobody = torch.zeros_like(places[..., 0], dtype=torch.bool)
        return Hypotheses(nobody, self.behaviour.start(places), torch.zeros_like(places), places.new_zeros(shape))

    def forward(
        self, old: Hypotheses, cameras: Camera, integrals: Tensor, grid: Grid, due: Tensor, dt: Tensor
    ) -> tuple[Hypotheses, Verdicts]:
        """Take one frame, `dt` (B, C) seconds after the last. Hypotheses may start at the points `due` (B, C, G).

        The `integrals` (B, C, 5, h + 1, w + 1) are from `integrate_foreground`.
        """
        seconds, foreground = dt[:, :, None, None], integrals[:, :, :1]
        integrals, presence, no_frame = integrals[:, :, :4], integrals[:, :, 4:], (dt == 0).unsqueeze(2)
        start = old.trails.places[:, :, :, 0]
        places = self._follow(cameras, integrals, start + old.velocities * seconds.clamp_max(0.6), old.templates)
        places = torch.where(old.alive.unsqueeze(3) & (seconds > 0), places, start)
        velocities = old.velocities + (places - start - old.velocities * seconds) / (seconds + 0.4)
        trails = self.behaviour.extend(old.trails, places, dt.unsqueeze(2))
        boxes, seen = relative_boxes(cameras, places, self.grid.height)
        fits = self.grid(foreground, boxes)
        bad, marks = self.behaviour(trails)
        alive = old.alive & ((seen & (fits > 0.6 * self.min_fit)) | no_frame)
        erratic = alive & (bad > self.tolerance)
        alive = alive & ~erratic

        starts, their_boxes, their_fits = self.grid.propose(cameras, foreground, grid, due, 2 * alive.size(2))
        born, index = self._admit(starts, their_fits, places, alive)
        their_fits, fresh = their_fits.gather(2, index), born.unsqueeze(3)
        boxes = torch.where(fresh, pick_rows(their_boxes, index), boxes)
        paths = torch.where(fresh.unsqueeze(4), pick_rows(starts, index).unsqueeze(3), trails.places)
        there = (cell_means(presence, boxes, self.whole, self.whole).flatten(2) >= 0) | no_frame
        alive, born = alive & there, born & there
        seen_now = self.correlation.read(integrals, boxes)
        templates = torch.where(fresh[..., None, None], seen_now, self.correlation.update(old.templates, seen_now, dt))
        new = Hypotheses(
            alive | born, Trails(paths, trails.lags, trails.ages * alive), velocities * alive.unsqueeze(3), templates
        )
        return new, Verdicts(boxes, torch.where(born, their_fits, fits * alive), marks * alive, erratic)

    def _follow(self, cameras: Camera, integrals: Tensor, expected: Tensor, templates: Tensor) -> Tensor:
        """Search around the `expected` places, and carry the displacements in the image over to the floor."""
        probed, _ = relative_boxes(cameras, (expected.unsqueeze(3) + self.probes).flatten(2, 3), self.grid.height)
        probed = probed.unflatten(2, [expected.size(2), 3])
        boxes, middles = probed[:, :, :, 0], (probed[..., :2] + probed[..., 2:]) / 2
        size = (boxes[..., 2:] - boxes[..., :2]).clamp_min(1e-3)
        shifts = self.correlation(integrals, boxes, templates) / size
        slopes = 4 * (middles[:, :, :, 1:] - middles[:, :, :, :1]) / size.unsqueeze(3)  # box sizes for each metre
        # Damped, since near the horizon a pixel is many metres.
        normal = slopes @ slopes.transpose(3, 4) + torch.diag_embed(torch.full_like(shifts, 4e-4))
        return expected + (invert_2x2(normal) @ slopes @ shifts.unsqueeze(4)).squeeze(4)

    def _admit(self, starts: Tensor, fits: Tensor, places: Tensor, alive: Tensor) -> tuple[Tensor, Tensor]:
        """Give free slots to the `starts` that fit and have no hypothesis yet: which slots (B, C, H), and to whom."""
        x, y = starts.unsqueeze(4).unbind(3)
        taken = places.detach().masked_fill(~alive.unsqueeze(3), 1e4).unsqueeze(2)
        nearest = ((x - taken[..., 0]).square() + (y - taken[..., 1]).square()).amin(3).sqrt() / self.grid.spacing
        # Where slots are short, someone without any hypothesis goes first.
        need = (fits + 0.1 * nearest.clamp_max(4.0)) * ((fits > self.min_fit) & (nearest > 0.6))
        need, order = need.sort(dim=2, descending=True, stable=True)
        rank = ((~alive).cumsum(2) - 1).clamp(0, need.size(2) - 1)
        order = order.gather(2, rank)
        born = ~alive & (need.gather(2, rank) > 0) & ((~alive).cumsum(2) <= need.size(2))
        return born, order

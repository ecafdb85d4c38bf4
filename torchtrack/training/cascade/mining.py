"""Draw each stage's samples: windows around people, and the false ones that all stages so far let through."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from torchtrack.detectors.cascade import CascadeDetector, sizes
from torchtrack.detectors.cascade import windows as lattice
from torchtrack.detectors.cascade.detector import code_units
from torchtrack.features.line_histograms import mirrored_bins, sum_rectangles
from torchtrack.geometry.boxes import box_areas, encode_boxes, pairwise_iou, shared_areas, to_planes
from torchtrack.training.cascade.sheets import Sheet

_FALSE_OVERLAP = 0.38  # a window with a lower IoU with every person is false
_JITTER = (0.025, 0.035, 0.05)  # of x, y and height, in heights: about what the scan's steps leave
_RIDGE = 0.003


class Samples(NamedTuple):
    lattices: Tensor  # (points, N, C) the integral at each point of N windows' lattices, in votes a cell
    positive: Tensor  # (N,) bool

    @classmethod
    def of(cls, lattices: Tensor, positive: Tensor) -> "Samples":
        return cls(lattices.flatten(1, 2).transpose(0, 1).contiguous(), positive)

    def roots(self, rectangles: Tensor) -> Tensor:
        """Return the roots (..., N, C) of the histograms in `rectangles` (..., 4), as `windows.read_roots` does."""
        sums = sum_rectangles(self.lattices.flatten(1), lattice.corner_points(rectangles))
        return lattice.roots(sums, lattice.cells_in(rectangles).unsqueeze(-1)).unflatten(-1, self.lattices.shape[1:])

    def pair_roots(self, pairs: Tensor) -> Tensor:
        """Return the roots (T, N, 2 C) of `pairs` (T, 2, 4) of rectangles."""
        return self.roots(pairs).transpose(1, 2).flatten(2)


class Miner:
    """Keep every false window of the `sheets` that the `detector` still accepts, so that each meets each stage once."""

    def __init__(self, detector: CascadeDetector, sheets: Sequence[Sheet]) -> None:
        self.detector, self.sheets, self.device = detector, sheets, detector.score_scale.device
        self._stages_met = 0
        self._people: list[Tensor] = []
        self._false: list[tuple[Tensor, Tensor]] = []  # windows and scores
        for sheet in sheets:
            integral = sheet.integral(self.device)
            self._people.append(_findable(sheet, integral))
            windows = grid_of(sheet, self.device).moving(integral)
            windows = windows[_is_false(windows, sheet)]
            self._false.append((windows, windows.new_zeros(len(windows))))

    @property
    def people(self) -> int:
        return sum(map(len, self._people))

    @property
    def false_windows(self) -> int:
        return sum(len(windows) for windows, _ in self._false)

    def draw(self, count: int, random: torch.Generator) -> Samples:
        """Return about `count` samples of each class, or no false ones where none is left."""
        for stage in self.detector.stages[self._stages_met : -1]:  # as a resumed run must, to draw what it would have
            self._false = [stage(sheet.integral(self.device), *own) for sheet, own in zip(self.sheets, self._false)]
            self._stages_met += 1
        stages, self._stages_met = self.detector.stages[self._stages_met :], len(self.detector.stages)
        # How many are left is known only afterwards, so draw more than enough, and then thin them out.
        false_rate, true_rate = (2 if len(stages) else 1) * count / max(self.false_windows, 1), count / self.people
        true, false = [], []
        for index, (sheet, people) in enumerate(zip(self.sheets, self._people)):
            if len(people) or len(self._false[index][0]):
                integral = sheet.integral(self.device)
                for stage in stages:
                    self._false[index] = stage(integral, *self._false[index])
                windows = self._false[index][0]
                windows = _jittered(windows[_repeats(len(windows), min(false_rate, 8), random)], 0.7, random)
                false.append(read_lattices(integral, windows[_is_false(windows, sheet)]))
                chosen = people[_repeats(len(people), true_rate, random)]
                true.append(read_lattices(integral, _jittered(lattice.around(chosen), 1.0, random)))
        hard = torch.cat(false)
        lattices = torch.cat([*true, hard[torch.randperm(len(hard), generator=random)[:count]]])
        positive = torch.arange(len(lattices), device=self.device) < sum(map(len, true))
        mirrored = torch.rand(len(lattices), generator=random).to(self.device) < 0.5
        lattices[mirrored] = mirror(lattices[mirrored])
        return Samples.of(lattices, positive)

    def fit_refinement(self, count: int, random: torch.Generator) -> Tensor:
        """Return the detector's `refinement`, by ridge regression on `count` windows that are well off their people."""
        lattices, offsets = [], []
        for sheet, people in zip(self.sheets, self._people):
            if len(boxes := people[_repeats(len(people), count / self.people, random)]):
                windows = _jittered(lattice.around(boxes), 2.0, random)
                lattices.append(read_lattices(sheet.integral(self.device), windows))
                offsets.append(
                    (encode_boxes(boxes.T) - encode_boxes(lattice.to_boxes(windows).T)).T / code_units(windows)
                )
        seen, wanted = torch.cat(lattices), torch.cat(offsets)
        seen, wanted = torch.cat([seen, mirror(seen)]), torch.cat([wanted, wanted * wanted.new_tensor([-1, 1, 1, 1])])
        samples = Samples.of(seen, wanted[:, 0] > 0)
        features = samples.roots(self.detector.blocks).transpose(0, 1).flatten(1)
        middle = features.mean(0)
        features = features - middle
        ridge = _RIDGE * torch.eye(features.size(1), device=self.device)
        slopes = torch.linalg.solve(features.T @ features / len(features) + ridge, features.T @ wanted / len(features))
        return torch.cat([(wanted.mean(0) - middle @ slopes).unsqueeze(0), slopes])


def mirror(lattices: Tensor) -> Tensor:
    """Return the `lattices` (N, rows, columns, C) of the mirrored windows, but for terms that cancel in a rectangle."""
    return -lattices.flip(2)[..., mirrored_bins(lattices.size(3))]


def grid_of(sheet: Sheet, device: torch.device) -> lattice.Grid:
    return _grid(sheet.votes.size(1), sheet.votes.size(2), sheet.heights, device)


@lru_cache(8)
def _grid(rows: int, columns: int, heights: tuple[float, float], device: torch.device) -> lattice.Grid:
    return lattice.Grid(lattice.scan(rows, columns, heights).to(device), rows, columns)


def _findable(sheet: Sheet, integral: Tensor) -> Tensor:
    """Return the boxes of the people who are of this octave's heights, and not part of the background."""
    people, (shortest, tallest) = sheet.people.to(integral.device), sheet.heights
    windows = lattice.around(people)
    moving = lattice.Grid(windows, *sheet.votes.shape[1:]).moves(integral)
    return people[moving & (windows[:, 2] > 0.9 * shortest) & (windows[:, 2] < 1.05 * tallest)]


def _is_false(windows: Tensor, sheet: Sheet) -> Tensor:
    boxes, people, ignored = lattice.to_boxes(windows), sheet.people.to(windows), sheet.ignored.to(windows)
    bodies = torch.cat([people, lattice.to_boxes(lattice.around(people))])
    hidden = shared_areas(to_planes(ignored), to_planes(boxes)) > 0.5 * box_areas(to_planes(boxes))
    return ~(pairwise_iou(bodies, boxes) > _FALSE_OVERLAP).any(0) & ~hidden.any(0)


def _repeats(count: int, rate: float, random: torch.Generator) -> Tensor:
    """Return indices below `count`, each `rate` times on average."""
    return torch.repeat_interleave((rate + torch.rand(count, generator=random)).long())


def _jittered(windows: Tensor, strength: float, random: torch.Generator) -> Tensor:
    noise = torch.randn(len(windows), 3, generator=random).clamp(-2, 2) * torch.tensor(_JITTER)
    return windows + strength * noise.to(windows) * windows[:, 2:]


def read_lattices(integral: Tensor, windows: Tensor) -> Tensor:
    """Return the integral (N, rows, columns, C) at the points of each window's lattice, in votes a cell."""
    points = torch.arange((sizes.ROWS + 1) * (sizes.COLUMNS + 1), device=windows.device).view(sizes.ROWS + 1, -1)
    index = lattice.locate(windows, points, integral.size(0) - 1, integral.size(1) - 1)
    values = torch.nn.functional.embedding(index, integral.flatten(0, 1))
    return (values - values[:, :1, :1]) / (windows[:, 2] / sizes.BODY_ROWS).square().view(-1, 1, 1, 1)

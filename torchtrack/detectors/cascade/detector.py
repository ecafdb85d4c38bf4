"""Find people among the moving level lines with a cascade of boosted classifiers."""

from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torchvision.ops import nms

from torchtrack.detectors.base import Detections, Detector
from torchtrack.detectors.cascade import sizes
from torchtrack.detectors.cascade import windows as lattice
from torchtrack.detectors.cascade.windows import Grid
from torchtrack.errors import InputError
from torchtrack.features.level_lines import LineBackground, MovementFeatures
from torchtrack.features.line_histograms import LineHistograms, bin_count, integrate
from torchtrack.features.sampling import resize
from torchtrack.geometry.boxes import decode_boxes, encode_boxes, pairwise_iou
from torchtrack.geometry.camera import Camera
from torchtrack.models.boosting import BoostedClassifier


class Stage(nn.Module):
    """Weak classifiers that each look at two rectangles of a window, and the least sum so far that may go on."""

    rectangles: Tensor
    threshold: Tensor

    def __init__(self, classifier: BoostedClassifier) -> None:
        super().__init__()
        self.classifier = classifier
        self.register_buffer("rectangles", torch.tensor([0, 0, 1, 1]).repeat(len(classifier.votes), 2, 1))
        self.register_buffer("threshold", torch.zeros(()))

    def forward(self, integral: Tensor, windows: Tensor, scores: Tensor) -> tuple[Tensor, Tensor]:
        """Return the windows that pass, and their scores with this stage's votes added."""
        votes = [
            self.classifier(lattice.read_roots(integral, part, self.rectangles).flatten(2).transpose(0, 1))
            for part in windows.split(sizes.WINDOWS_AT_ONCE)
        ]
        scores = scores + torch.cat(votes)
        passed = (scores >= self.threshold).nonzero().squeeze(1)
        return windows[passed], scores[passed]


class CascadeDetector(Detector):
    """A Real AdaBoost cascade on histograms of oriented level lines (Negri and Garayalde 2017, sections 2.1 and 6.2).

    It needs a fixed camera, and each stream's background: `watch` gives an object that keeps one. Called on images
    itself, it takes them as stills, in which every line counts as moving. `torchtrack train cascade` fits it.

    Args:
        stages: The number of weak classifiers in each.
        input_size: A frame whose shorter side is longer is shrunk to this. People must be 24 pixels tall there.
        tallest: The height of the tallest person to seek, in those pixels; 0 for any.
        colour: Add the colour texton space of section 6.3.
        settle: Seconds after which something that has stopped is part of the background.
        min_score: Boxes with a lower score are cut.
        max_overlap: A box whose IoU with a stronger one is higher is suppressed.
    """

    blocks: Tensor
    refinement: Tensor
    score_scale: Tensor

    def __init__(
        self,
        stages: Sequence[int] = (),
        input_size: int = 288,
        tallest: float = 0.0,
        colour: bool = True,
        settle: float = 60.0,
        min_score: float = 0.05,
        max_overlap: float = 0.35,
    ) -> None:
        super().__init__(float(min_score), float(max_overlap))
        if not 32 <= input_size <= 4096:
            raise InputError(f"input_size must be from 32 to 4096, not {input_size}")
        self.input_size, self.tallest, self.colour, self.bins = input_size, float(tallest), colour, bin_count(colour)
        self.features = MovementFeatures(settle, colour)
        self.histograms = LineHistograms()
        self.stages = nn.ModuleList(Stage(BoostedClassifier(count, 2 * self.bins)) for count in stages)
        # A linear map from the histograms of blocks of four cells to a window's offsets from its person's box.
        corners = torch.cartesian_prod(torch.arange(0, sizes.COLUMNS, 2), torch.arange(0, sizes.ROWS, 2))
        self.register_buffer("blocks", torch.cat([corners, corners + 2], 1), persistent=False)
        self.register_buffer("refinement", torch.zeros(len(corners) * self.bins + 1, 4))
        self.register_buffer("score_scale", torch.tensor([1.0, 0.0]))
        self.requires_grad_(False)

    def arguments(self) -> dict[str, Any]:
        """Return what a checkpoint needs to make this detector again."""
        stages = [len(stage.get_buffer("rectangles")) for stage in self.stages]
        limits = {"input_size": self.input_size, "tallest": self.tallest}
        return {"stages": stages, **limits, "colour": self.colour, "settle": self.features.settle}

    def watch(self, camera: Camera | None = None) -> "CascadeWatch":
        """Begin a stream. With its `camera`, only windows in which a person could stand are looked at."""
        return CascadeWatch(self, camera)

    def candidates(self, images: Tensor) -> Detections:
        return _joined([self.watch().candidates(image, None) for image in images])

    @torch.jit.unused
    def forward(self, images: Tensor) -> Detections:
        return _joined([self.watch()(image, None) for image in images])

    def pyramid(self, images: Tensor) -> list[Tensor]:
        """Return the octaves of RGB `images` (B, 3, H, W)."""
        factor = min(1.0, self.input_size / min(images.size(2), images.size(3)))
        rows, columns = [max(2, int(round(side * factor))) for side in images.shape[2:]]  # noqa: RUF046 - TorchScript
        octaves = [resize(images, rows, columns)]
        for _ in lattice.octave_ranges(rows, self.tallest)[1:]:
            octaves.append(F.avg_pool2d(octaves[-1], 2, ceil_mode=True))
        return octaves

    def moving_votes(
        self, backgrounds: list[LineBackground], images: Tensor, dt: Tensor
    ) -> tuple[list[LineBackground], list[Tensor]]:
        """Return each octave's next background and its votes (B, C, h, w). At first there are no `backgrounds`."""
        learned: list[LineBackground] = []
        votes = []
        for level, small in enumerate(self.pyramid(images)):
            if len(backgrounds) > 0:
                background = backgrounds[level]
            else:
                background = self.features.init_state(small.size(0), small.size(2), small.size(3))
            background, lines = self.features(background, small, dt)
            learned.append(background)
            votes.append(self.histograms(lines))
        return learned, votes

    def lay(self, octaves: list[Tensor], width: int, height: int, camera: Camera | None) -> list[Grid]:
        """Return the windows in the `octaves` (C, h, w) of a frame's votes; with a `camera`, those on its floor."""
        grids: list[Grid] = []
        for octave, heights in zip(octaves, lattice.octave_ranges(octaves[0].size(1), self.tallest)):
            windows = lattice.scan(octave.size(1), octave.size(2), heights)
            if camera is not None:
                boxes = lattice.to_boxes(windows) * _zoom(octave, width, height).cpu()
                windows = windows[lattice.could_stand(boxes, camera)]
            grids.append(Grid(windows.to(octave), octave.size(1), octave.size(2)))
        return grids

    def find(self, octaves: list[Tensor], grids: list[Grid], width: int, height: int) -> tuple[Tensor, Tensor]:
        """Return the xyxy boxes in the frame, and the summed votes, of all windows that pass."""
        boxes, votes = [], []
        for octave, grid in zip(octaves, grids):
            integral = integrate(octave)
            found, scores = self.classify(integral, grid.moving(integral))
            boxes.append(found * _zoom(octave, width, height))
            votes.append(scores)
        return torch.cat(boxes), torch.cat(votes)

    def classify(self, integral: Tensor, windows: Tensor) -> tuple[Tensor, Tensor]:
        """Return the xyxy boxes and the summed votes of the `windows` that pass every stage."""
        scores = windows.new_zeros(len(windows))
        for stage in self.stages:
            windows, scores = stage(integral, windows, scores)
        scores, strongest = scores.topk(min(len(scores), sizes.MOST_CANDIDATES))
        windows = windows[strongest]
        offsets = lattice.read_roots(integral, windows, self.blocks).flatten(1) @ self.refinement[1:]
        codes = encode_boxes(lattice.to_boxes(windows).T).T + (offsets + self.refinement[0]) * code_units(windows)
        return decode_boxes(codes.T).T, scores

    def merge(self, boxes: Tensor, votes: Tensor) -> tuple[Tensor, Tensor]:
        """Return a box and a score for each person: the mean of their windows, which is steadier than the best one."""
        kept = _suppress(boxes, votes, self.max_overlap)
        agreeing = pairwise_iou(boxes[kept], boxes) > sizes.SAME_PERSON
        logits = (votes / 2).expand_as(agreeing).masked_fill(~agreeing, float("-inf"))
        scores, order = self.chances(logits.logsumexp(1)).sort(descending=True)
        likely = scores >= max(self.min_score, 1e-6)
        return (logits.softmax(1) @ boxes)[order[likely]], scores[likely]

    def chances(self, logits: Tensor) -> Tensor:
        return torch.sigmoid(self.score_scale[0] * (logits / 2 - 1) + self.score_scale[1])


def code_units(windows: Tensor) -> Tensor:
    """Return the units (N, 4) of the offsets from each window's box code: its height for the centre, and else 1."""
    return F.pad(windows[:, 2:].expand(-1, 2), [0, 2], value=1.0)


def _zoom(octave: Tensor, width: int, height: int) -> Tensor:
    return torch.tensor([width / octave.size(2), height / octave.size(1)] * 2, dtype=octave.dtype, device=octave.device)


def _suppress(boxes: Tensor, scores: Tensor, max_overlap: float) -> Tensor:
    """Return the indices that greedy suppression keeps. An exported file must do without torchvision's operator."""
    if not torch.jit.is_scripting():
        return nms(boxes, scores, max_overlap)
    left = torch.sort(scores, stable=True, descending=True)[1]
    kept = [left[:0]]
    while left.size(0) > 0:
        kept.append(left[:1])
        left = left[1:][pairwise_iou(boxes[left[:1]], boxes[left[1:]])[0] <= max_overlap]
    return torch.cat(kept)


class CascadeWatch:
    """One stream as a `CascadeDetector` sees it: the background and the windows of each octave."""

    def __init__(self, detector: CascadeDetector, camera: Camera | None = None) -> None:
        self.detector, self.camera = detector, camera
        self._backgrounds: list[LineBackground] = []
        self._grids: list[Grid] = []
        self._time: float | None = None
        self._shape: torch.Size | None = None

    def __call__(self, image: Tensor, time: float | None) -> Detections:
        """Return one box (1, D, 4) for each person in the next RGB `image` (3, H, W), which is from `time` seconds."""
        boxes, scores = self.detector.merge(*self._find(image, time))
        return Detections(boxes.unsqueeze(0), scores.unsqueeze(0))

    def candidates(self, image: Tensor, time: float | None) -> Detections:
        """Return the box of every window that passed."""
        boxes, votes = self._find(image, time)
        return Detections(boxes.unsqueeze(0), self.detector.chances(votes / 2).unsqueeze(0))

    def votes(self, image: Tensor, time: float | None) -> list[Tensor]:
        """Return the votes (C, h, w) of each octave's moving lines. Without a `time`, the image is a still."""
        if (self._shape or image.shape) != image.shape:
            raise InputError(f"a stream's frames must keep their size; one went from {self._shape} to {image.shape}")
        detector, images = self.detector, image.unsqueeze(0)
        dt = 1e-3 if time is None or self._time is None else max(time - self._time, 0.0)
        self._time, self._shape = time, image.shape
        if time is None:
            return [detector.histograms(detector.features.lines_in_still(one))[0] for one in detector.pyramid(images)]
        seconds = torch.tensor([dt], device=image.device)
        self._backgrounds, votes = detector.moving_votes(self._backgrounds, images, seconds)
        return [octave[0] for octave in votes]

    def _find(self, image: Tensor, time: float | None) -> tuple[Tensor, Tensor]:
        octaves, (_, height, width) = self.votes(image, time), image.shape
        self._grids = self._grids or self.detector.lay(octaves, width, height, self.camera)
        return self.detector.find(octaves, self._grids, width, height)


def _joined(singles: list[Detections]) -> Detections:
    return Detections.pad([one.boxes[0] for one in singles], [one.scores[0] for one in singles])

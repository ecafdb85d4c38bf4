"""Step ii of the paper: the product of the factors, and the place where it is highest."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.filters import Assignment
from torchtrack.models.forest import OnlineTrees
from torchtrack.tensors import add_constants, scalar
from torchtrack.trackers.bayes.classifier import ClassifierFactor
from torchtrack.trackers.bayes.factors import DetectorFactor, OcclusionFactor, PredictionFactor
from torchtrack.trackers.bayes.figures import Expected, as_boxes, feet_and_sides, sides_at
from torchtrack.trackers.bayes.priors import ScenePriors
from torchtrack.trackers.slots import Slots
from torchtrack.trackers.step import FrameObservation

FACTORS = ("prediction", "occlusion", "interesting places", "detector", "classifier")


class Givens(NamedTuple):
    """What the factors depend on, besides the frame."""

    expected: Expected
    cov: Tensor  # (B, K, 2, 2) of the expected feet
    present: Tensor  # (B, K) bool: the person can hide others
    trees: OnlineTrees
    confidence: Tensor  # (B, K, D) with which each detection counts for each person


class BayesNetwork(nn.Module):
    """Equation 4 of Klinger et al. (2014).

    The product is nowhere high but near a detection or the prediction. So `pair` takes it at the detections' feet, and
    `forward` searches a small square about each person's best, as the paper does for its classifier. That a detection
    counts for one person alone is ours: the paper names people side by side as a cause of its errors.

    Args:
        classifier: The factor of that name, as for the next two.
        prediction: See `classifier`.
        occlusion: See `classifier`.
        whole: Without this the classifier alone places the feet, as in the paper's first two set-ups.
    """

    square: Tensor

    def __init__(
        self, classifier: ClassifierFactor, prediction: PredictionFactor, occlusion: OcclusionFactor, whole: bool = True
    ) -> None:
        super().__init__()
        self.prediction, self.occlusion, self.classifier, self.whole = prediction, occlusion, classifier, whole
        self.priors, self.detector, self.assignment = ScenePriors(), DetectorFactor(), Assignment()
        steps = torch.linspace(-0.1, 0.1, 9)  # in heights; the paper's 21 pixels for people of 96 and more
        add_constants(self, square=torch.cartesian_prod(steps, steps).tolist())
        self.gain_bias = scalar(7.0)
        self.gain_evidence = scalar(0.1)
        self.gain_vagueness = scalar(-0.5)
        self.gain_looks = scalar(1.0)
        self.eval()

    @torch.jit.export
    def factors(self, givens: Givens, seen: FrameObservation, feet: Tensor, sides: Tensor) -> Tensor:
        """Return the logarithms (5, B, K, N) of the `FACTORS`, for people with `feet` and `sides` (B, K, N, 2)."""
        expected = givens.expected
        return torch.stack(
            [
                self.prediction(feet, expected.feet, givens.cov),
                self.occlusion(as_boxes(feet, sides), as_boxes(expected.feet, expected.sides), givens.present),
                self.priors(feet, seen.size),
                self.detector(feet, sides, seen.boxes, givens.confidence) * seen.detecting.view(-1, 1, 1),
                self.classifier(givens.trees, seen.images, seen.size, feet, sides[..., 1]),
            ]
        )

    @torch.jit.export
    def pair(self, givens: Givens, seen: FrameObservation, slots: Slots) -> tuple[Tensor, Tensor]:
        """Give the person in each of the `slots` at most one detection.

        Returns:
            The weight (B, K, D) of each pair, and its gain.
        """
        expected, people = givens.expected, slots.free.size(2)
        their_feet, their_sides = feet_and_sides(seen.boxes)
        feet = their_feet.unsqueeze(1).expand(-1, people, -1, -1)
        sides = sides_at(expected, feet)
        looks = self.classifier.at_shared_places(givens.trees, seen.images, seen.size, their_feet, their_sides[..., 1])
        area = givens.cov[..., 0, 0] * givens.cov[..., 1, 1] - givens.cov[..., 0, 1].square()
        vagueness = (area / (0.05 * expected.sides[..., 1]) ** 4).clamp_min(1e-3).log()
        standing = self.gain_bias + self.gain_evidence * slots.evidence[:, 0] + self.gain_vagueness * vagueness
        gain = (
            standing.masked_fill(slots.free[:, 0], -1e4).unsqueeze(2)
            + self.prediction(feet, expected.feet, givens.cov)
            + self.occlusion(as_boxes(feet, sides), as_boxes(expected.feet, expected.sides), givens.present)
            + self.detector.agreement(sides[..., 1], their_sides[:, None, :, 1])
            + givens.confidence.clamp_min(1e-30).log()
            + self.gain_looks * looks * float(self.whole)
        )
        return self.assignment(gain), gain

    def forward(self, givens: Givens, seen: FrameObservation, middle: Tensor, sides: Tensor) -> tuple[Tensor, Tensor]:
        """Search about the feet `middle` (B, K, 2) of people with `sides` (B, K, 2).

        Returns:
            The best feet (B, K, 2), and the logarithm of the product there (B, K). In training mode, soft maxima.
        """
        feet = middle.unsqueeze(2) + sides[:, :, None, 1:] * self.square
        factors = self.factors(givens, seen, feet, sides.unsqueeze(2).expand_as(feet))
        product = factors.sum(0) if self.whole else factors[4]
        product = product - 0.1 * self.square.square().sum(1)  # of equal places, the middle one
        if self.training:
            shares = (4 * product).softmax(2)
        else:
            shares = torch.zeros_like(product).scatter(2, product.argmax(2, True), 1.0)
        return (shares.unsqueeze(3) * feet).sum(2), (shares * product).sum(2)

"""A random forest that is fitted once."""

import math
from typing import Any

import torch
from torch import Tensor, nn

from torchtrack.errors import InputError
from torchtrack.models.forest.blocks import BlockVoter, fits_in_blocks
from torchtrack.models.forest.growing import Grove, convert_tree, grow_trees, join
from torchtrack.models.forest.routing import as_columns, descend, spread

_VALUES_AT_ONCE = 4_000_000  # bounds the memory of a fit


class RandomForest(nn.Module):
    """Class probabilities from a forest of decision trees (Breiman 2001), for all trees and samples at once.

    Make one with `fit` or `from_sklearn`. It starts in evaluation mode, where routing is hard. In training mode a test
    is a sigmoid, and gradients reach the samples, the `thresholds` and the leaves' `frequencies`; that takes memory
    for each sample in each node.

    Args:
        features: Of a sample.
        classes: How many.
        trees: How many.
        nodes: In all trees together. As made here the forest is a blank for `load_state_dict`, and finds all classes
            equally likely.
        depth: The most tests on the way to a leaf.
        temperature: The width of the sigmoid, in the features' units.

    >>> samples = torch.tensor([[0.0], [0.1], [0.9], [1.0]]).repeat(10, 1)
    >>> forest = RandomForest.fit(samples, samples[:, 0] > 0.5, trees=5)
    >>> forest(torch.tensor([[0.0], [1.0]])).argmax(1)
    tensor([0, 1])
    """

    columns: Tensor
    left_children: Tensor

    def __init__(
        self, features: int, classes: int, trees: int = 1, nodes: int = 1, depth: int = 0, temperature: float = 0.1
    ) -> None:
        super().__init__()
        if not (min(features, classes) > 0 and 0 < trees <= nodes and 0 <= depth <= nodes and temperature > 0):
            raise InputError("a forest needs features, classes, trees, a node for each, and a temperature above 0")
        self.features, self.trees, self.depth, self.temperature = features, trees, depth, float(temperature)
        self.register_buffer("columns", torch.zeros(nodes, dtype=torch.long))
        self.register_buffer("left_children", torch.arange(nodes))
        self.thresholds = nn.Parameter(torch.zeros(nodes))
        self.frequencies = nn.Parameter(torch.full((nodes, classes), 1 / classes))
        self.eval()

    @classmethod
    def fit(
        cls,
        samples: Any,
        labels: Any,
        weights: Any = None,
        *,
        trees: int = 100,
        depth: int = 64,
        tests: int | None = None,
        min_samples: int = 2,
        seed: int = 0,
    ) -> "RandomForest":
        """Grow each tree on a bootstrap draw, many trees at a time, on the device of the `samples`.

        Args:
            samples: (N, F) finite numbers, as a tensor or an array.
            labels: (N,) classes, numbered from 0.
            weights: (N,) positive; all 1 unless given.
            trees: How many.
            depth: The most tests on the way to a leaf.
            tests: Random pairs of a feature and a threshold to try in each node; by default 8 + 2 sqrt(F).
            min_samples: A node with fewer different samples is a leaf.
            seed: The same seed gives the same forest on the CPU.
        """
        samples = torch.as_tensor(samples).detach().to(torch.get_default_dtype()).contiguous()
        labels = torch.as_tensor(labels, device=samples.device)
        weights = torch.as_tensor(torch.ones_like(labels) if weights is None else weights).detach().to(samples)
        if samples.dim() != 2 or not samples.numel() or not labels.shape == weights.shape == samples.shape[:1]:
            shapes = ", ".join(str(tuple(one.shape)) for one in (samples, labels, weights))
            raise InputError(f"samples, labels and weights must be (N, F), (N,) and (N,), and not empty; not {shapes}")
        if not (samples.isfinite().all() and weights.isfinite().all() and (weights > 0).all()):
            raise InputError("samples must be finite, and weights positive")
        if (labels != labels.long().abs()).any():
            raise InputError("labels must be whole numbers from 0")
        tests = 8 + 2 * math.isqrt(samples.size(1)) if tests is None else tests
        if min(trees, tests) < 1 or depth < 0:
            raise InputError("trees and tests must be 1 or more, and depth 0 or more")
        labels, generator = labels.long(), torch.Generator(samples.device).manual_seed(seed)
        at_once = max(1, _VALUES_AT_ONCE // (len(samples) * tests))
        groves = [
            grow_trees(samples, labels, weights, min(at_once, trees - done), depth, tests, min_samples, generator)
            for done in range(0, trees, at_once)
        ]
        return cls._of(join(groves), samples.size(1))

    @classmethod
    def from_sklearn(cls, model: Any) -> "RandomForest":
        """Take a fitted `RandomForestClassifier`, `ExtraTreesClassifier` or `DecisionTreeClassifier`.

        The probabilities are those of its `predict_proba`, in the order of its `classes_`, also for NaN features.
        """
        members = getattr(model, "estimators_", [model])
        averaged = hasattr(model, "apply") and hasattr(model, "classes_") and getattr(model, "n_outputs_", 0) == 1
        if not (averaged and all(hasattr(member, "tree_") for member in members)):
            raise InputError(f"this {type(model).__name__} is not a fitted forest or tree of classes with one output")
        return cls._of(join([convert_tree(member.tree_) for member in members]), model.n_features_in_)

    def joined(self, other: "RandomForest") -> "RandomForest":
        """Return a forest with the trees of both, which must have the same features and classes."""
        if (self.features, self.frequencies.size(1)) != (other.features, other.frequencies.size(1)):
            raise InputError("forests with different features or classes cannot be joined")
        groves = [
            Grove(one.trees, one.columns, one.thresholds.data, one.left_children, one.frequencies.data)
            for one in (self, other)
        ]
        return self._of(join(groves), self.features)

    @classmethod
    def _of(cls, grove: Grove, features: int) -> "RandomForest":
        trees, columns, thresholds, children, frequencies = grove
        depth, level = 0, torch.arange(trees, device=children.device)
        while len(left := children[level[columns[level] > 0]]):
            depth, level = depth + 1, torch.cat([left, left + 1])
        forest = cls(features, frequencies.size(1), trees, len(children), depth).to(children.device)
        forest.load_state_dict(
            {"columns": columns, "left_children": children, "thresholds": thresholds, "frequencies": frequencies}
        )
        return forest

    def forward(self, samples: Tensor) -> Tensor:
        """Return the probabilities (..., C) of `samples` (..., F)."""
        if samples.size(-1) != self.features:
            raise ValueError("the samples have another number of features than the forest")
        rows = samples.reshape(-1, self.features).to(self.thresholds.dtype)
        shape = list(samples.shape[:-1]) + [self.frequencies.size(1)]  # noqa: RUF005 - TorchScript cannot unpack
        if not torch.jit.is_scripting():  # noqa: SIM102 - TorchScript skips only a plain test
            if self._suits_blocks(rows):
                return self._in_blocks(rows).view(shape)
        # A missing value is low in the first copy of the features, and high in the second.
        missing = rows.isnan()
        table = as_columns(torch.cat([rows.masked_fill(missing, -math.inf), rows.masked_fill(missing, math.inf)], 1))
        table, columns, thresholds = table.unsqueeze(0), self.columns.unsqueeze(0), self.thresholds.unsqueeze(0)
        if self.training:
            shares = spread(table, columns, thresholds, self.left_children, self.depth, self.temperature)
            return (shares[0] @ self.frequencies).view(shape) / self.trees
        leaves = descend(table, columns, thresholds, self.left_children, self.trees, self.depth)
        return nn.functional.embedding(leaves[0], self.frequencies).mean(1).view(shape)

    @torch.jit.unused
    def _suits_blocks(self, rows: Tensor) -> bool:
        plain = type(rows) is Tensor and not (self.training or torch.compiler.is_compiling() or torch.jit.is_tracing())
        large = plain and rows.is_cpu and rows.dtype == torch.float32 and len(rows) * self.trees > 50_000
        return large and fits_in_blocks(len(self.columns), self.features + 1) and bool(rows.sum().isfinite())

    @torch.jit.unused
    def _in_blocks(self, rows: Tensor) -> Tensor:
        columns = torch.where(self.columns > self.features, self.columns - self.features, self.columns)
        table, thresholds = as_columns(rows.detach()).contiguous(), self.thresholds.detach()
        frequencies = self.frequencies if torch.is_grad_enabled() else self.frequencies.detach()
        return BlockVoter(columns, thresholds, self.left_children, frequencies, self.trees)(table)

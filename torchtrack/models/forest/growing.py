"""Grow whole trees, level by level, and lay them out as `routing` wants them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchtrack.models.forest.splitting import choose_tests

_LEAST_GAIN = 1e-6


class Grove(NamedTuple):
    """Some trees. See `routing` for the layout."""

    trees: int
    columns: Tensor  # (M,)
    thresholds: Tensor  # (M,)
    children: Tensor  # (M,)
    frequencies: Tensor  # (M, C) of the classes in each node


def grow_trees(
    samples: Tensor,
    labels: Tensor,
    weights: Tensor,
    trees: int,
    depth: int,
    tests: int,
    min_samples: int,
    generator: torch.Generator,
) -> Grove:
    """Fit `trees` on bootstrap draws of `samples` (N, F). See `RandomForest.fit`."""
    count, features = samples.shape
    classes, device = int(labels.max()) + 1, samples.device
    drawn = torch.randint(count, (trees, count), generator=generator, device=device)
    repeats = samples.new_zeros(trees, count).scatter_add_(1, drawn, samples.new_ones(trees, count))
    nodes, rows = repeats.nonzero(as_tuple=True)
    weights, width, first, levels = weights[rows] * repeats[nodes, rows], trees, 0, []
    for level in range(depth + 1):
        own = torch.arange(first, first + width, device=device)
        totals = samples.new_zeros(width, classes).index_put_((nodes, labels[rows]), weights, accumulate=True)
        asked = torch.randint(features, (width, tests), generator=generator, device=device)
        offsets = 3 * torch.rand(width, tests, generator=generator, device=device, dtype=samples.dtype) - 1.5
        values = samples.take(rows.unsqueeze(1) * features + asked[nodes])
        best, thresholds, gains = choose_tests(values, nodes, labels[rows], weights, offsets, classes)
        splits = (gains > _LEAST_GAIN) & (nodes.bincount(minlength=width) >= min_samples) & (level < depth)
        left = 2 * (splits.cumsum(0) - 1)
        columns = (asked.gather(1, best.unsqueeze(1)).squeeze(1) + 1) * splits
        frequencies = totals / totals.sum(1, keepdim=True).clamp_min(1e-30)
        levels.append((columns, thresholds * splits, torch.where(splits, first + width + left, own), frequencies))
        if not splits.any():
            break
        goes_right = values.gather(1, best[nodes].unsqueeze(1)).squeeze(1) > thresholds[nodes]
        (going,) = splits[nodes].nonzero(as_tuple=True)
        nodes, rows, weights = (left[nodes] + goes_right)[going], rows[going], weights[going]
        first, width = first + width, 2 * int(splits.sum())
    return Grove(trees, *map(torch.cat, zip(*levels)))


def convert_tree(tree: Any) -> Grove:
    """Take the `tree_` of a scikit-learn classifier. A test that sends NaN to the right reads column 1 + F + f."""
    left, right = tree.children_left, tree.children_right
    levels = [np.zeros(1, dtype=np.int64)]
    while len(inner := levels[-1][left[levels[-1]] >= 0]):
        levels.append(np.column_stack([left[inner], right[inner]]).ravel())
    order = np.concatenate(levels)
    tested = left[order] >= 0
    children = np.where(tested, order.argsort()[left[order]], np.arange(len(order)))
    columns = 1 + tree.feature[order] + tree.n_features * (tree.missing_go_to_left[order] == 0)
    # It compares float32 values with float64 thresholds. Rounding those down keeps every decision.
    exact = np.where(tested, tree.threshold[order], 0.0).clip(max=np.finfo(np.float32).max)
    nearest = exact.astype(np.float32)
    thresholds = np.where(nearest > exact, np.nextafter(nearest, np.float32(-np.inf)), nearest)
    counts = tree.value[order, 0]
    frequencies = (counts / counts.sum(1, keepdims=True)).astype(np.float32)
    return Grove(1, *map(torch.from_numpy, (columns * tested, thresholds, children, frequencies)))


def join(groves: Sequence[Grove]) -> Grove:
    """Put groves into one list of nodes, with all the roots first."""
    trees = sum(grove.trees for grove in groves)
    roots, rest, next_root, next_node = [], [], 0, trees
    for own, columns, thresholds, children, frequencies in groves:
        children = children + torch.where(children < own, next_root, next_node - own)
        roots.append([field[:own] for field in (columns, thresholds, children, frequencies)])
        rest.append([field[own:] for field in (columns, thresholds, children, frequencies)])
        next_root, next_node = next_root + own, next_node + len(children) - own
    return Grove(trees, *map(torch.cat, zip(*roots, *rest)))

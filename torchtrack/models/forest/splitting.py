"""Choose the tests of many nodes at once."""

import torch
from torch import Tensor


def choose_tests(
    values: Tensor, nodes: Tensor, labels: Tensor, weights: Tensor, offsets: Tensor, classes: int
) -> tuple[Tensor, Tensor, Tensor]:
    """Try S random tests in each of M nodes, and keep the one that lowers the Gini impurity most.

    Random thresholds (Geurts, Ernst and Wehenkel 2006) need no sorting. Ours lie about the node's mean.

    Args:
        values: (R, S) for each of R samples, the feature that each test of its node looks at.
        nodes: (R,) each sample's node.
        labels: (R,) its class.
        weights: (R,).
        offsets: (M, S) of each threshold from the mean, in mean absolute deviations.
        classes: How many there are.

    Returns:
        For each node (M,): the best test, its threshold, and by how much it lowers the impurity.
    """
    count, tests, weight = offsets.size(0), offsets.size(1), weights.unsqueeze(1)
    cells = nodes * classes + labels
    totals = weights.new_zeros(count * classes).index_add(0, cells, weights).view(count, classes, 1)
    mass = totals.sum(1).clamp_min(1e-12)
    mean = _sum_rows(values * weight, nodes, count) / mass
    deviation = _sum_rows((values - mean.index_select(0, nodes)).abs() * weight, nodes, count) / mass
    thresholds = torch.addcmul(mean, offsets, deviation)
    right = _sum_rows((values > thresholds.index_select(0, nodes)) * weight, cells, count * classes)
    right = right.view(count, classes, tests)
    gains = (_purity(right) + _purity((totals - right).relu()) - _purity(totals)) / mass
    # Tests often part a small node alike. Rounding must not choose among them.
    handicap = 1e-5 * torch.arange(tests, device=values.device, dtype=values.dtype)
    best = (gains - handicap).argmax(1, keepdim=True)
    return best.squeeze(1), thresholds.gather(1, best).squeeze(1), gains.gather(1, best).squeeze(1)


def _sum_rows(rows: Tensor, groups: Tensor, count: int) -> Tensor:
    return rows.new_zeros(count, rows.size(1)).scatter_add(0, groups.unsqueeze(1).expand_as(rows), rows)


def _purity(counts: Tensor) -> Tensor:
    """Return the weight of class `counts` (M, C, S), times one minus their Gini impurity."""
    return counts.square().sum(1) / counts.sum(1).clamp_min(1e-12)

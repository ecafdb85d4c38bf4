"""Send all samples down all trees at once.

The M nodes of a forest lie in one list, the roots first. A node's test sends a sample to its left child, or, if the
value in the node's column is above its threshold, to the node after that. Column 0 is below every threshold, and marks
a node without a test. A leaf is its own left child, so that a sample which has arrived stays.
"""

import torch
import torch.nn.functional as F
from torch import Tensor


def as_columns(samples: Tensor) -> Tensor:
    """Put column 0 before the features of `samples` (..., F)."""
    return F.pad(samples, [1, 0], value=-1e30)


def descend(samples: Tensor, columns: Tensor, thresholds: Tensor, children: Tensor, trees: int, depth: int) -> Tensor:
    """Return the leaf (B, N, T) that each sample reaches in each tree.

    Args:
        samples: (B, N, 1 + F) from `as_columns`.
        columns: (B, M).
        thresholds: (B, M).
        children: (M,) the left one of each node.
        trees: T.
        depth: The most tests on the way to a leaf.
    """
    shape = [samples.size(0), samples.size(1), trees]
    nodes = torch.arange(trees, device=samples.device).repeat(shape[0], shape[1])
    for _ in range(depth):
        values = samples.gather(2, columns.gather(1, nodes).view(shape)).flatten(1)
        nodes = children.expand_as(columns).gather(1, nodes) + (values > thresholds.gather(1, nodes))
    return nodes.view(shape)


def spread(
    samples: Tensor, columns: Tensor, thresholds: Tensor, children: Tensor, depth: int, temperature: float
) -> Tensor:
    """Relax `descend`: return the share (B, N, M) of each sample that ends in each node, which is 0 but for leaves.

    A test sends sigmoid((value - threshold) / temperature) to the right.
    """
    own = torch.arange(children.size(0), device=children.device)
    inner = children != own
    # Leaves write to a spare place, and roots stay their own parents.
    targets = torch.cat([children, children + 1]).masked_fill(~inner.repeat(2), own.size(0))
    parents = F.pad(own, [0, 1]).scatter(0, targets, own.repeat(2))[:-1]
    asked = columns.index_select(1, parents).unsqueeze(1).expand(-1, samples.size(1), -1)
    margins = samples.gather(2, asked) - thresholds.index_select(1, parents).unsqueeze(1)
    side = 2 * (own - children.index_select(0, parents)) - 1
    shares = torch.sigmoid(margins * side / temperature).masked_fill(parents == own, 1.0)
    covered = 1
    while covered < depth:  # each round doubles the length of the path that a product covers
        shares, parents = shares * shares.index_select(2, parents), parents.index_select(0, parents)
        covered *= 2
    return shares.masked_fill(inner, 0.0)

"""A random forest that learns as it runs, in fixed memory."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchtrack.errors import InputError
from torchtrack.filters.random import uniform
from torchtrack.models.forest.routing import as_columns, descend, spread
from torchtrack.models.forest.splitting import choose_tests
from torchtrack.tensors import exportable


@exportable
class OnlineTrees(NamedTuple):
    """The state of B online forests with C classes, each with a queue of Q samples."""

    queue: Tensor  # (B, C, Q, F)
    added: Tensor  # (B, C) samples since the class began; the queue holds the latest
    homes: Tensor  # (B, C, Q, T) the leaf of each sample in each tree
    columns: Tensor  # (B, M) one more than the feature that each node tests; 0 for none
    thresholds: Tensor  # (B, M)
    lessons: Tensor  # (B,) calls of `learn` so far


class OnlineForest(nn.Module):
    """An on-line random forest after Saffari et al. (2009), with the balanced queue of Klinger et al. (2014).

    As in Saffari et al., a node takes the best of some random tests once it has enough samples and enough gain, each
    tree weighs a sample by a random count, and old trees make way for new ones. Theirs grow from statistics that they
    keep of each test, and so can never drop a class. Here each class has a queue of its latest samples, and weighs the
    same however full that is. Every lesson regrows the oldest tree from the queues, and leaves count what is in the
    queues now: so a class counts in all trees from its first sample, and in none once it is forgotten.

    The module starts in evaluation mode. In training mode it classifies by soft routing.

    Args:
        features: Of a sample.
        trees: How many.
        depth: Of every tree.
        queue: Samples kept of each class.
        tests: Random pairs of a feature and a threshold to try in each node.
        min_samples: A node with fewer has no test; their alpha.
        min_gain: Nor has one whose best test lowers the Gini impurity by less; their beta.
        temperature: The width of a soft test, in the features' units.

    >>> forest = OnlineForest(features=1, trees=1, min_samples=2)
    >>> samples, labels = torch.tensor([[[0.0], [0.1], [0.9], [1.0]]]), torch.tensor([[0, 0, 1, 1]])
    >>> state = forest.learn(forest.init_state(batch=1, classes=2), samples, labels)
    >>> forest(state, torch.tensor([[[0.0], [1.0]]])).argmax(2)
    tensor([[0, 1]])
    """

    left_children: Tensor
    like: Tensor

    def __init__(
        self,
        features: int,
        trees: int = 16,
        depth: int = 8,
        queue: int = 64,
        tests: int = 12,
        min_samples: int = 4,
        min_gain: float = 0.01,
        temperature: float = 0.02,
    ) -> None:
        super().__init__()
        if min(features, trees, depth, queue, tests) < 1 or depth > 16 or not temperature > 0:
            raise InputError("features, trees, depth, queue, tests and temperature must be above 0; depth at most 16")
        self.features, self.trees, self.depth, self.queue, self.tests = features, trees, depth, queue, tests
        self.min_samples, self.min_gain, self.temperature = min_samples, float(min_gain), float(temperature)
        # Full trees, level after level: node i has the children 2i + T and 2i + T + 1.
        self.leaves, self.first_leaf = trees << depth, (trees << depth) - trees
        nodes = torch.arange(self.first_leaf + self.leaves)
        children = torch.where(nodes < self.first_leaf, 2 * nodes + trees, nodes)
        self.register_buffer("left_children", children, persistent=False)
        self.register_buffer("like", torch.zeros(()), persistent=False)
        self.eval()

    @torch.jit.export
    def init_state(self, batch: int, classes: int) -> OnlineTrees:
        """Return `batch` forests that know nothing, each with room for so many `classes`."""
        floats, whole = self.like, self.left_children
        return OnlineTrees(
            floats.new_zeros(batch, classes, self.queue, self.features),
            whole.new_zeros(batch, classes),
            whole.new_zeros(batch, classes, self.queue, self.trees),
            whole.new_zeros(batch, whole.size(0)),
            floats.new_zeros(batch, whole.size(0)),
            whole.new_zeros(batch),
        )

    def forward(self, state: OnlineTrees, samples: Tensor, classes: Tensor | None = None) -> Tensor:
        """Return the classes' relative frequencies (B, N, C) in the leaves that `samples` (B, N, F) reach.

        Given `classes` (B, N, J), return those alone, (B, N, J). The frequencies of all sum to 1, less the share of
        trees whose leaf is empty.
        """
        table, frequencies = as_columns(samples), self._frequencies(state)
        if self.training:
            shares = spread(table, state.columns, state.thresholds, self.left_children, self.depth, self.temperature)
            votes = shares[..., self.first_leaf :] @ frequencies / self.trees
            return votes if classes is None else votes.gather(2, classes)
        count = frequencies.size(2)
        if classes is None:
            classes = torch.arange(count, device=samples.device).expand(samples.size(0), samples.size(1), -1)
        cells = (self._leaves(state, table) * count).unsqueeze(2) + classes.unsqueeze(3)
        return frequencies.flatten(1).gather(1, cells.flatten(1)).view_as(cells).mean(3)

    @torch.jit.export
    def forget(self, state: OnlineTrees, classes: Tensor) -> OnlineTrees:
        """Empty the `classes` (B, C) that are marked, so that others can take their places."""
        queue, added, homes, columns, thresholds, lessons = state
        return OnlineTrees(queue, added.masked_fill(classes, 0), homes, columns, thresholds, lessons)

    @torch.jit.export
    def learn(self, state: OnlineTrees, samples: Tensor, labels: Tensor) -> OnlineTrees:
        """Queue `samples` (B, N, F) under their `labels` (B, N), and regrow one tree.

        A label of -1 is padding. A forest that gets nothing else stays as it is.
        """
        queue, added, homes, columns, thresholds, lessons = state
        own = labels.unsqueeze(1) == torch.arange(added.size(1), device=labels.device).unsqueeze(1)
        numbers, total = added.unsqueeze(2) + own.cumsum(2) - 1, added + own.sum(2)
        kept = own & (numbers >= total.unsqueeze(2) - self.queue)  # the others are pushed out at once
        places = labels * self.queue + (numbers * kept).sum(1) % self.queue
        places = places.masked_fill(~kept.any(1), added.size(1) * self.queue).unsqueeze(2)
        queue, homes = _put(queue, places, samples), _put(homes, places, self._leaves(state, as_columns(samples)))
        return self._regrow(OnlineTrees(queue, total, homes, columns, thresholds, lessons), kept.any(1).any(1, True))

    def _leaves(self, state: OnlineTrees, table: Tensor) -> Tensor:
        nodes = descend(table, state.columns, state.thresholds, self.left_children, self.trees, self.depth)
        return nodes - self.first_leaf

    def _weights(self, added: Tensor) -> Tensor:
        """Return the weight (B, C, Q) of each place in the queues. Those of a class sum to 1."""
        held = added.clamp_max(self.queue).unsqueeze(2)
        return (torch.arange(self.queue, device=added.device) < held).to(self.like.dtype) / held.clamp_min(1)

    def _frequencies(self, state: OnlineTrees) -> Tensor:
        """Return the relative frequencies (B, L, C) of the classes in all leaves."""
        weights = self._weights(state.added).unsqueeze(3).expand_as(state.homes).flatten(2)
        counts = weights.new_zeros(weights.size(0), weights.size(1), self.leaves)
        counts = counts.scatter_add(2, state.homes.flatten(2), weights)
        return (counts / counts.sum(1, keepdim=True).clamp_min(1e-12)).transpose(1, 2)

    def _regrow(self, state: OnlineTrees, taught: Tensor) -> OnlineTrees:
        queue, added, homes, columns, thresholds, lessons = state
        batch, classes, device = queue.size(0), queue.size(1), queue.device
        samples, balanced = queue.flatten(1, 2), self._weights(added).flatten(1)
        # Bagging by exponential weights, which have the mean and the variance of their Poisson counts.
        weights, present = (-balanced * uniform(lessons, 0, balanced).log()).flatten(), balanced.sign()
        labels = torch.arange(classes, device=device).view(1, -1, 1).expand(batch, -1, self.queue).flatten()
        tree, streams = (lessons % self.trees).unsqueeze(1), torch.arange(batch, device=device).unsqueeze(1)
        dice = uniform(lessons, 1, samples.new_empty(batch, 1 << self.depth, 2, self.tests))
        all_asked, all_offsets = (dice[:, :, 0] * self.features).long(), 3 * dice[:, :, 1] - 1.5
        nodes = torch.zeros_like(balanced, dtype=torch.long)
        for level in range(self.depth):
            width = 1 << level
            asked, offsets = all_asked[:, width : 2 * width], all_offsets[:, width : 2 * width].flatten(0, 1)
            among_all = (nodes + streams * width).flatten()
            values = samples.gather(2, asked.flatten(0, 1).index_select(0, among_all).view(batch, -1, self.tests))
            best, limits, gains = choose_tests(values.flatten(0, 1), among_all, labels, weights, offsets, classes)
            best, limits = best.view(batch, width), limits.view(batch, width)
            sizes = torch.zeros_like(limits).scatter_add(1, nodes, present)
            splits = (gains.view(batch, width) > self.min_gain) & (sizes >= self.min_samples)
            own = (width - 1) * self.trees + tree * width + torch.arange(width, device=device)
            columns = columns.scatter(1, own, (asked.gather(2, best.unsqueeze(2)).squeeze(2) + 1) * splits)
            thresholds = thresholds.scatter(1, own, limits * splits)
            tested = values.gather(2, best.gather(1, nodes).unsqueeze(2)).squeeze(2)
            nodes = 2 * nodes + ((tested > limits.gather(1, nodes)) & splits.gather(1, nodes))
        leaves = (nodes + (tree << self.depth)).view(batch, classes, self.queue, 1)
        which = tree.view(-1, 1, 1, 1).expand_as(leaves)
        homes = homes.scatter(3, which, torch.where(taught.view(-1, 1, 1, 1), leaves, homes.gather(3, which)))
        columns, thresholds = columns.where(taught, state.columns), thresholds.where(taught, state.thresholds)
        return OnlineTrees(queue, added, homes, columns, thresholds, lessons + taught.squeeze(1))


def _put(queues: Tensor, places: Tensor, rows: Tensor) -> Tensor:
    """Write `rows` (B, N, X) to their `places` (B, N, 1) in `queues` (B, C, Q, X). Place C * Q is nowhere."""
    padded = nn.functional.pad(queues.flatten(1, 2), [0, 0, 0, 1])
    return padded.scatter(1, places.expand_as(rows), rows)[:, :-1].contiguous().view_as(queues)

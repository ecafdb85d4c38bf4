"""Hard routing of many samples on the CPU, in blocks that fit its caches.

`routing.descend` takes every sample to the depth of the deepest leaf, in 64-bit integers. Here the top of each tree is
one look-up, samples that have arrived drop out, and the work is in place on 32 bits.
"""

from concurrent.futures import ThreadPoolExecutor

import torch
import torch.nn.functional as F
from torch import Tensor

from torchtrack.tensors import one_thread

_ROWS, _TREES = 2048, 64  # of a block
_TOP_LEVELS = 3


def fits_in_blocks(nodes: int, columns: int) -> bool:
    """Tell whether a child and a column fit into one integer together."""
    return nodes.bit_length() + columns.bit_length() < 32 and columns * _ROWS < 2**31


class BlockVoter:
    """A forest, as `routing` lays it out, packed for speed."""

    def __init__(self, columns: Tensor, thresholds: Tensor, children: Tensor, frequencies: Tensor, trees: int) -> None:
        self._bits = max(1, int(columns.max()).bit_length())
        self._links = (children << self._bits | columns).int()
        self._limits = (thresholds + 0.0).view(torch.int32)  # adding turns -0 into 0; integers are gathered faster
        self._frequencies, self._trees = frequencies, trees
        # The top nodes of each tree as a heap, and the node that each pattern of their answers leads to.
        levels = [torch.arange(trees).unsqueeze(1)]
        for _ in range(_TOP_LEVELS):
            left = children[levels[-1]]
            levels.append(torch.stack([left, left + (columns[levels[-1]] > 0)], 2).flatten(1))
        top = torch.cat(levels[:-1], 1)
        patterns, places = torch.arange(1 << top.size(1)), torch.zeros(1, dtype=torch.long)
        for _ in range(_TOP_LEVELS):
            places = 2 * places + 1 + (patterns >> places & 1)
        self._top = (columns[top], thresholds[top].unsqueeze(2), levels[-1][:, places - top.size(1)].int())
        self._powers = 2.0 ** torch.arange(top.size(1), dtype=torch.float32).view(1, 1, -1)

    def __call__(self, samples: Tensor) -> Tensor:
        """Return the mean frequencies (N, C) in the leaves that finite float32 `samples` (N, 1 + F) reach."""
        threads = torch.get_num_threads()
        with one_thread(), ThreadPoolExecutor(threads) as pool:  # torch alone would gather on one thread
            return torch.cat(list((pool.map if threads > 1 else map)(self._vote, samples.split(_ROWS))))

    def _vote(self, samples: Tensor) -> Tensor:
        planes, sums = samples.T.contiguous(), []
        for top in zip(*(part.tensor_split(-(-self._trees // _TREES)) for part in self._top)):
            leaves = self._descend(samples, self._enter(planes, *top))
            sums.append(F.embedding_bag(leaves.T.contiguous(), self._frequencies, mode="sum"))
        return torch.stack(sums).sum(0) / self._trees

    def _enter(self, planes: Tensor, columns: Tensor, thresholds: Tensor, exits: Tensor) -> Tensor:
        """Return the nodes (T, N) below the top levels. Whole rows of `planes` (1 + F, N) are cheap to compare."""
        nodes = []
        for asked, limits, table in zip(columns.split(8), thresholds.split(8), exits.split(8)):
            patterns = self._powers.expand(len(asked), -1, -1).bmm(F.embedding(asked, planes).gt_(limits))
            nodes.append(table.gather(1, patterns.squeeze(1).long()))
        return torch.cat(nodes)

    def _descend(self, samples: Tensor, entered: Tensor) -> Tensor:
        """Return the leaves below the nodes `entered` (T, N)."""
        count, width = samples.shape
        cells = samples.view(torch.int32).flatten()
        starts = torch.arange(0, count * width, width, dtype=torch.int32).repeat(len(entered))
        leaves = nodes = entered.flatten()
        places, counting = None, False
        mask, shift, sign = torch.tensor([(1 << self._bits) - 1, self._bits, 31], dtype=torch.int32)
        while True:
            link = self._links.index_select(0, nodes)
            column, counting = link & mask, not counting
            if counting and 2 * (moving := int(column.count_nonzero())) <= nodes.size(0):
                leaves = nodes if places is None else leaves.scatter_(0, places, nodes)
                if not moving:
                    return leaves.view_as(entered)
                kept = column.bool().nonzero().squeeze(1)
                places = kept if places is None else places.index_select(0, kept)
                nodes, link, starts = (one.index_select(0, kept) for one in (nodes, link, starts))
                column = link & mask
            room = self._limits.index_select(0, nodes)
            room.view(torch.float32).sub_(cells.index_select(0, column.add_(starts)).view(torch.float32))
            # The sign of threshold minus value, as 0 or -1.
            nodes = link.bitwise_right_shift_(shift).sub_(room.bitwise_right_shift_(sign))

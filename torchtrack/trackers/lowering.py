"""Rewrite an exported step into equal forms for which Inductor writes faster CPU loops.

Eager mode is quickest with few operators, such as `max` with indices and `scatter`. Compiled code is quickest with
plain arithmetic on floats, which fuses and fills the vector registers. These rules let one source serve both.
"""

import math
from typing import Any

import torch
from torch import Tensor
from torch._inductor import config
from torch.export import ExportedProgram
from torch.fx.experimental.symbolic_shapes import statically_known_true

aten = torch.ops.aten

_FEW_ROWS = 8


def lower(program: ExportedProgram) -> ExportedProgram:
    """Return a program with the same results, up to the order of sums."""
    rules = {
        aten.max.dim: _max,
        aten.scatter.src: _scatter,
        aten.bmm.default: _bmm,
        aten.baddbmm.default: _baddbmm,
        aten.clone.default: _clone,
        aten.log.default: _log,
    }
    program = program.run_decompositions(rules)
    _skip_integers(program.graph)
    program.graph_module.recompile()
    return program


def cpu_options(threaded: bool) -> dict[str, Any]:
    """Return Inductor's settings for a step. Even alone, a thread spends a third of a small step at the barriers."""
    return {
        "cpp.dynamic_threads": threaded,  # or the code would keep to the number of threads that it was built with
        "cpp.threads": 2 if threaded else 1,
        "cpp.enable_floating_point_contract_flag": "fast",
        # Work out a track's own terms once, and not anew for each detection. Newer versions do so only in this mode.
        "realize_reads_threshold": 2,
        **({"deterministic": True} if hasattr(config, "deterministic") else {}),
    }


def _positions(like: Tensor, dim: int) -> Tensor:
    """Return 0, 1, 2... along `dim`, as floats that broadcast with `like`."""
    positions = torch.arange(like.size(dim), device=like.device, dtype=torch.int32).float()
    return positions.view(-1, *[1] * (like.dim() - 1 - dim % like.dim()))


def _max(values: Tensor, dim: int, keepdim: bool = False) -> Any:
    if values.dtype != torch.float32:
        return NotImplemented
    best = values.amax(dim, True)
    first = torch.where(values < best, torch.inf, _positions(values, dim)).amin(dim, keepdim)
    return best if keepdim else best.squeeze(dim), first.long()


def _scatter(target: Tensor, dim: int, index: Tensor, source: Tensor) -> Any:
    """Turn the writing of one value in each row into a comparison."""
    shape = list(target.shape)
    shape[dim] = 1
    if not all(statically_known_true(a == b) for given in (index, source) for a, b in zip(given.shape, shape)):
        return NotImplemented
    return torch.where(_positions(target, dim) == index.float(), source, target)


def _bmm(left: Tensor, right: Tensor) -> Any:
    """Turn a product with a thin matrix into sums, which fuse with what computes its factors."""
    if not (_few(left.size(1)) or _few(right.size(2))):
        return NotImplemented
    return (left.unsqueeze(3) * right.unsqueeze(1)).sum(2)


def _baddbmm(start: Tensor, left: Tensor, right: Tensor, *, beta: float = 1, alpha: float = 1) -> Any:
    product = _bmm(left, right) if beta == alpha == 1 else NotImplemented
    return product if product is NotImplemented else start + product


def _clone(planes: Tensor, *, memory_format: torch.memory_format | None = None) -> Any:
    """Really copy rows into planes. Inductor would skip the copy, and then read with a stride in every inner loop."""
    if memory_format != torch.contiguous_format or planes.dim() < 2 or not _few(planes.size(-2)):
        return NotImplemented
    return torch.cat(planes.split(1, -2), -2)


def _log(values: Tensor) -> Any:
    """Inline the logarithm, to within two units in the last place. Subnormal numbers count as 1e-38."""
    if values.dtype != torch.float32:
        return NotImplemented
    bits = values.view(torch.int32)
    exponent = (bits - 0x3F3504F3) >> 23  # leaves a mantissa between the roots of 1/2 and 2
    mantissa = (bits - (exponent << 23)).view(torch.float32)
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    series = ratio * (2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))  # twice the inverse of tanh
    edge = torch.where(values == 0, -torch.inf, torch.where(values < 0, torch.nan, values))
    return torch.where((values > 0) & (values < torch.inf), exponent.float() * math.log(2) + series, edge)


def _few(size: Any) -> bool:
    return statically_known_true(size <= _FEW_ROWS)


def _skip_integers(graph: torch.fx.Graph) -> None:
    """Replace float to int64 and back by `trunc`. AVX2 has no instruction for either conversion."""

    def converted(node: Any, dtype: torch.dtype) -> Any:
        return node.args[0] if node.target is aten._to_copy.default and node.meta["val"].dtype == dtype else None

    for node in graph.nodes:
        integers = converted(node, torch.float32)
        floats = integers and converted(integers, torch.int64)
        if floats and floats.meta["val"].dtype == torch.float32:
            node.target, node.args, node.kwargs = aten.trunc.default, (floats,), {}

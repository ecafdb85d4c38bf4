"""Between a step's nested named tuples and a dictionary of tensors, which every format and language can hold.

TorchScript cannot walk a structure, so the walk is recorded once as an FX graph.
"""

import operator
from collections.abc import Iterator
from typing import Any

from torch import Tensor, fx, nn

Tensors = dict[str, Tensor]


def leaves(state: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each tensor of a `state` with its path, such as slots.free."""
    for name, part in zip(state._fields, state):
        if isinstance(part, tuple):
            yield from leaves(part, f"{prefix}{name}.")
        elif part is not None:
            yield f"{prefix}{name}", part


def flattener(example: Any) -> nn.Module:
    """Return a module that turns states like the `example` into dictionaries."""
    graph = fx.Graph()

    def parts(state: Any, node: fx.Node) -> Any:
        if not isinstance(state, tuple):
            return None if state is None else node
        own = (parts(part, graph.call_function(operator.getitem, (node, index))) for index, part in enumerate(state))
        return type(state)(*own)

    graph.output(dict(leaves(parts(example, graph.placeholder("state", type(example))))), Tensors)
    return fx.GraphModule({}, graph)


def nester(example: Any) -> nn.Module:
    """Return a module that undoes a `flattener`. It ignores entries that are no part of the state."""
    graph = fx.Graph()
    tensors = graph.placeholder("tensors", Tensors)

    def build(state: Any, path: str) -> fx.Node | None:
        if isinstance(state, tuple):
            named = zip(state._fields, state)  # type: ignore[attr-defined]
            return graph.call_function(type(state), tuple(build(part, f"{path}.{name}") for name, part in named))
        return None if state is None else graph.call_function(operator.getitem, (tensors, path[1:]))

    graph.output(build(example, ""), type(example))
    return fx.GraphModule({}, graph)

"""The program as one graph without branches, which pt2, ONNX and AOTInductor all start from."""

from typing import Any
from unittest.mock import patch

import torch
import torch.fx.config
from torch import Tensor, fx, nn
from torch.export import Dim, ExportedProgram

from torchtrack.deploy.flat import Tensors
from torchtrack.deploy.program import Program
from torchtrack.deploy.samples import sample_inputs

aten = torch.ops.aten


class Graph(nn.Module):
    """One step with the slots that the state has. The caller adds more when an output says `full`."""

    def __init__(self, program: Program) -> None:
        super().__init__()
        self.program, self.patterns = program, nn.Module()
        if "cameras" not in program.inputs:
            for index, pattern in enumerate(program.patterns({}).values()):
                self.patterns.register_buffer(str(index), pattern.clone(memory_format=torch.contiguous_format))
        self.eval()

    def forward(
        self,
        state: Tensors,
        boxes: Tensor | None = None,
        scores: Tensor | None = None,
        time: Tensor | None = None,
        frames: Tensor | None = None,
        active: Tensor | None = None,
        cameras: Tensor | None = None,
    ) -> tuple[Tensors, Tensors]:
        inputs = {name: tensor for name, tensor in locals().items() if isinstance(tensor, Tensor)}
        program = self.program
        if "cameras" in inputs:
            patterns = program.patterns(inputs)
        else:
            patterns = dict(zip(program.layout.nonzero, self.patterns.buffers()))
        own, moment = program.observe(state, inputs)
        if program.step.uses_frames and moment.images is not None:  # only the CPU can scale bytes
            moment = moment._replace(images=moment.images / 255)
        new, outputs = program.advance(program.layout.filled(state, patterns), own, moment)
        # A compiled graph trusts the strides of its inputs, and the state comes back as one.
        return {name: new[name].contiguous() for name in state}, outputs


def trace(graph: Graph, device: torch.device) -> ExportedProgram:
    """Export with every size free that the description leaves so."""
    program = graph.program
    # Sizes that differ from each other and from those in the steps, as a tracer takes equal ones to be the same.
    inputs = next(sample_inputs(program.inputs, batch=2, moments=1, cameras=3))
    inputs = {name: tensor.to(device) for name, tensor in inputs.items()}
    state = program.layout.zeros(2, 19, 3)
    free = torch.export.ShapesCollection()
    for tensors, ports in ((state, program.layout.ports()), (inputs, program.inputs)):
        for name, port in ports.items():
            free[tensors[name]] = {axis: Dim.DYNAMIC for axis, size in enumerate(port.shape) if isinstance(size, str)}
    # Stack traces would fill most of the file, with the paths of this machine.
    with torch.no_grad(), patch.object(fx.config, "do_not_emit_stack_traces", True, create=True):
        return torch.export.export(graph, (state,), inputs, dynamic_shapes=free)


def forget_device(exported: ExportedProgram) -> None:
    """Rewrite the operators that name a device, so that the graph runs wherever its weights and inputs are."""
    graph = exported.graph
    anchor = next(node for node in graph.nodes if node.op == "placeholder" and node.name.endswith("layout_anchor"))
    for node in list(graph.nodes):
        if node.target is aten._assert_tensor_metadata.default:
            graph.erase_node(node)
        elif any(isinstance(value, torch.device) for value in (*node.args, *node.kwargs.values())):
            with graph.inserting_before(node):
                node.replace_all_uses_with(_beside(anchor, node))
            graph.erase_node(node)
    exported.graph_module.recompile()


def _beside(anchor: fx.Node, node: fx.Node) -> fx.Node:
    """Return a node that makes the same tensor as this one, on the device of the `anchor`."""
    like = node.meta["val"]

    def call(target: Any, *arguments: Any, **options: Any) -> fx.Node:
        new = node.graph.call_function(target, arguments, options)
        new.meta.update(node.meta)
        return new

    if node.target is aten.arange.default and not isinstance(node.args[0], float):
        ones = call(aten.new_ones.default, anchor, [node.args[0]], dtype=like.dtype)
        return call(aten.sub.Tensor, call(aten.cumsum.default, ones, 0), ones)
    if node.target in (aten.to.device, aten.to.dtype_layout):
        made = node.args[0]
    else:
        made = call(node.target, *node.args, **{name: one for name, one in node.kwargs.items() if name != "device"})
    empty = call(aten.new_empty.default, anchor, [0], dtype=like.dtype)
    empty.meta["val"] = like.new_empty(0)
    return call(aten.to.other, made, empty)

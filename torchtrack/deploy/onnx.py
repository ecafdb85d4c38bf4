"""ONNX has flat lists of inputs and outputs, and lacks a few of torch's operators."""

from collections.abc import Callable
from functools import reduce
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
import torch
from onnx import TensorProto
from onnxscript import ir
from onnxscript import opset20 as op
from torch import Tensor
from torch.export import ExportedProgram
from torch.utils import _pytree as pytree

from torchtrack.deploy.flat import Tensors
from torchtrack.deploy.program import Program


def _sort(values: Any, *, stable: bool = True, dim: int = -1, descending: bool = False) -> Any:
    """TopK is stable by its definition."""
    return op.TopK(values, op.Gather(op.Shape(values), op.Constant(value_ints=[dim])), axis=dim, largest=descending)


def _expm1(values: Any) -> Any:
    """exp(x) - 1 in float32 would leave the Kalman filter few digits of a short step's noise."""
    return op.CastLike(op.Sub(op.Exp(op.Cast(values, to=TensorProto.DOUBLE)), _constant(1.0)), values)


def _hypot(first: Any, second: Any) -> Any:
    return op.Sqrt(op.Add(op.Mul(first, first), op.Mul(second, second)))


def _inverse(matrices: Any, *, check_errors: bool = False) -> tuple[Any, Any]:
    """Invert small matrices by Cramer's rule. Its sums cancel, so they are in float64."""
    size = matrices.shape[-1]
    orders = np.array(list(permutations(range(size))))
    signs = np.linalg.det(np.eye(size)[orders])
    flat = op.Reshape(op.Cast(matrices, to=TensorProto.DOUBLE), op.Constant(value_ints=[-1, size * size]))
    # Each term of the determinant has one factor from each row. Without that factor, it is a term of a cofactor.
    factors = [op.Gather(flat, _constant(row * size + orders[:, row]), axis=1) for row in range(size)]
    columns = []
    for row in range(size):
        terms = reduce(op.Mul, factors[:row] + factors[row + 1 :], _constant(signs[None]))
        columns.append(op.MatMul(terms, _constant(np.eye(size)[orders[:, row]])))
    determinant = op.MatMul(reduce(op.Mul, factors), _constant(signs[:, None]))
    transposed = op.Reshape(op.Div(op.Concat(*columns, axis=1), determinant), op.Shape(matrices))
    axes = list(range(len(matrices.shape)))
    inverse = op.CastLike(op.Transpose(transposed, perm=[*axes[:-2], axes[-1], axes[-2]]), matrices)
    return inverse, op.Expand(_constant(np.int32(0)), op.Shape(matrices, end=-2))


def _constant(values: Any) -> Any:
    return op.Constant(value=ir.tensor(np.asarray(values)))


_TRANSLATIONS: dict[Any, Any] = {
    torch.ops.aten.sort.stable: _sort,
    torch.ops.aten.expm1.default: _expm1,
    torch.ops.aten.hypot.default: _hypot,
    torch.ops.aten.linalg_inv_ex.default: _inverse,
}


def convert(exported: ExportedProgram, program: Program) -> Any:
    """Return the ONNX model. Its names are state.NAME and the inputs' own, then next.NAME and output.NAME."""
    state = program.layout.ports()
    _, outputs = pytree.tree_unflatten(range(exported.call_spec.out_spec.num_leaves), exported.call_spec.out_spec)
    inputs = {f"state.{name}": port for name, port in state.items()} | program.inputs
    converted = torch.onnx.export(
        exported,
        input_names=list(inputs),
        output_names=[*(f"next.{name}" for name in state), *(f"output.{name}" for name in outputs)],
        opset_version=op.version,
        custom_translation_table=_TRANSLATIONS,
        verbose=False,
    )
    assert converted is not None
    model = converted.model_proto
    for given in model.graph.input:
        for axis, size in zip(given.type.tensor_type.shape.dim, inputs[given.name].shape):
            if isinstance(size, str):
                axis.dim_param = size
    return model


def load(path: Path) -> Callable[..., tuple[Tensors, Tensors]]:
    """Return the file as a function that is called as those of the other formats are."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = torch.get_num_threads()
    session = onnxruntime.InferenceSession(path.read_bytes(), options, ["CPUExecutionProvider"])
    names = [output.name.split(".", 1) for output in session.get_outputs()]

    def run(state: Tensors, **inputs: Tensor) -> tuple[Tensors, Tensors]:
        given = {f"state.{name}": tensor for name, tensor in state.items()} | inputs
        results: dict[str, Tensors] = {"next": {}, "output": {}}
        for (group, name), array in zip(names, session.run(None, {key: one.numpy() for key, one in given.items()})):
            results[group][name] = torch.from_numpy(array)
        return results["next"], results["output"]

    return run

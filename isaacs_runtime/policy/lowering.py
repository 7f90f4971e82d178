"""From an ONNX graph to the layers that the kernels run. The graph is traced for a batch of one."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .network import Network
from .onnx_schema import FLOAT_TYPES, array_of, attributes_of, schema
from .operators import ELEMENTWISE, apply
from .signals import Signal, Trace, UnsupportedError

if TYPE_CHECKING:
    import onnx

_BAD_NODE = UnsupportedError, ValueError, TypeError, LookupError, AttributeError, ArithmeticError


@dataclass(frozen=True)
class _Unknown:
    """What cannot be lowered. That does no harm while only its shape is read, as that of SAC's spread is."""

    why: str
    shape: tuple[int, ...] | None = None


def lower(model: onnx.ModelProto | bytes) -> Network:
    """The graph's first output as a function of its one input."""
    graph = (schema.ModelProto.FromString(model) if isinstance(model, bytes) else model).graph
    (name, shape), trace, nodes = input_of(graph), Trace(), _needed(graph)
    declared = next(value.type.tensor_type for value in graph.input if value.name == name)
    if declared.elem_type not in FLOAT_TYPES:
        raise UnsupportedError("an input that is not floating point")
    values: dict[str, Any] = {tensor.name: array_of(tensor) for tensor in graph.initializer}
    values[name], values[""] = trace.signal(shape), None
    readers = Counter(read for node in nodes if node.op_type != "Shape" for read in node.input)
    for node in nodes:
        for output, value in zip(node.output, _values_of(node, values), strict=False):
            shared = isinstance(value, Signal) and value.weights.ndim == 2 and readers[output] > 1
            if output:  # a product that several nodes read is worked out once
                values[output] = value.settled() if shared else value
    result = values.get(graph.output[0].name)
    if isinstance(result, _Unknown):
        raise UnsupportedError(result.why)
    if not isinstance(result, Signal):
        raise UnsupportedError("an output that does not depend on the input")
    if result.shape[1:] and 1 < result.shape[0] == declared.shape.dim[0].dim_value != shape[0]:
        raise UnsupportedError("constants that have the size of the batch")
    return Network(math.prod(shape), len(result.bias), trace.leading_to(result.settled().vector))


def input_of(graph: onnx.GraphProto) -> tuple[str, tuple[int, ...]]:
    """The name of the graph's input, and its shape for a batch of one."""
    constants = {tensor.name for tensor in graph.initializer}
    inputs = [value for value in graph.input if value.name not in constants]
    if len(inputs) != 1 or not graph.output:
        raise ValueError(
            f"a policy must have one input and an output, got inputs {[i.name for i in inputs]}"
        )
    sizes = [max(dim.dim_value, 1) for dim in inputs[0].type.tensor_type.shape.dim]
    if not sizes or len(sizes) > 4:
        raise ValueError(f"a policy's input must have the shape (batch, size), got {sizes}")
    return inputs[0].name, tuple(sizes if len(sizes) == 1 else [1, *sizes[1:]])


def _needed(graph: onnx.GraphProto) -> list[onnx.NodeProto]:
    wanted, nodes = {graph.output[0].name}, []
    for node in reversed(graph.node):
        if wanted.intersection(node.output):
            wanted.update(filter(None, node.input))
            nodes.append(node)
    return nodes[::-1]


def _values_of(node: onnx.NodeProto, values: dict[str, Any]) -> list[Any]:
    """One for each output."""
    op, count = node.op_type, len(node.output)
    inputs = [values.get(name, _Unknown(f"the undefined value {name!r}")) for name in node.input]
    unknown = next((value for value in inputs if isinstance(value, _Unknown)), None)
    if unknown and (op != "Shape" or unknown.shape is None):
        why = unknown.why
    else:
        try:
            if node.domain not in ("", "ai.onnx"):
                raise UnsupportedError(f"from {node.domain}")
            with np.errstate(all="ignore"):
                results = apply(op, inputs, attributes_of(node), count)
            return results + [_Unknown(f"a further output of the operator {op}")] * count
        except _BAD_NODE as error:
            detail = f" ({error})" if isinstance(error, UnsupportedError) and error.args else ""
            why = f"the operator {op}{detail}"
    shapes = {getattr(value, "shape", None) for value in inputs}
    return [_Unknown(why, shapes.pop() if op in ELEMENTWISE and len(shapes) == 1 else None)] * count

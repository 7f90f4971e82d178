"""From an ONNX graph to a chain of dense layers.

The graph is traced for a batch of one. Scalings and products between two activations fold into one layer.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..layout import C
from ..validate import Array
from .network import Layer, Network
from .onnx_schema import array_of, attributes_of, schema

if TYPE_CHECKING:
    import onnx

MAX_WIDTH = 4096
MAX_WEIGHTS = 50_000_000
_ACTIVATIONS = {
    "Relu": (C.ACT_RELU, 0.0),
    "LeakyRelu": (C.ACT_LEAKY_RELU, 0.01),
    "Elu": (C.ACT_ELU, 1.0),
    "Tanh": (C.ACT_TANH, 0.0),
    "Sigmoid": (C.ACT_SIGMOID, 0.0),
    "Sin": (C.ACT_SIN, 0.0),
}
_ARITHMETIC: dict[str, Any] = {
    "Add": np.add,
    "Sub": np.subtract,
    "Mul": np.multiply,
    "Div": np.divide,
    "Min": np.minimum,
    "Max": np.maximum,
    "Pow": np.power,
}
_FUNCTIONS: dict[str, Any] = {
    "Sqrt": np.sqrt,
    "Exp": np.exp,
    "Neg": np.negative,
    "Reciprocal": np.reciprocal,
}
_RESHAPES = ("Identity", "Flatten", "Reshape", "Squeeze", "Unsqueeze", "Transpose", "Expand")
_FLOAT_TYPES = (schema.TensorProto.FLOAT, schema.TensorProto.DOUBLE)


class UnsupportedError(Exception):
    """The graph may be sound, but the native kernels cannot run it."""


_BAD_NODE = UnsupportedError, ValueError, TypeError, LookupError, AttributeError, ArithmeticError


@dataclass(frozen=True, eq=False)
class _Signal:
    """A vector that depends on the input: layers(input) @ weights + bias. 1-D weights are a diagonal."""

    layers: tuple[Layer, ...]
    weights: Array
    bias: Array
    shape: tuple[int, ...]
    sigmoid_of: _Signal | None = None

    @classmethod
    def after(cls, layers: tuple[Layer, ...], shape: tuple[int, ...]) -> _Signal:
        size = math.prod(shape)
        if not 0 < size <= MAX_WIDTH or sum(layer.weights.size for layer in layers) > MAX_WEIGHTS:
            raise UnsupportedError(f"a layer of {size} units, or too many weights")
        return cls(layers, np.ones(size), np.zeros(size), shape)

    def row(self, constant: Any) -> Array:
        """A constant, broadcast over the vector."""
        if np.broadcast(np.empty(self.shape), constant).size != len(self.bias):
            raise UnsupportedError("a broadcast that widens the signal")
        return np.ravel(np.zeros(self.shape) + constant)

    def affine(self, scale: Any = 1.0, shift: Any = 0.0) -> _Signal:
        shape = np.broadcast(np.empty(self.shape), scale, shift).shape
        gain = self.row(scale)
        return _Signal(self.layers, self.weights * gain, self.bias * gain + self.row(shift), shape)

    def times(self, matrix: Array, shape: tuple[int, ...]) -> _Signal:
        if (
            math.prod(shape) != matrix.shape[1]
            or len(matrix) != len(self.bias)
            or matrix.shape[1] > MAX_WIDTH
        ):
            raise UnsupportedError(f"a product with a {matrix.shape} matrix")
        weights = (
            self.weights[:, None] * matrix if self.weights.ndim == 1 else self.weights @ matrix
        )
        return _Signal(self.layers, weights, self.bias @ matrix, shape)

    def activate(self, activation: int, a: float = 0.0, b: float = 0.0) -> _Signal:
        weights = np.diag(self.weights) if self.weights.ndim == 1 else self.weights
        return self.after(
            (*self.layers, Layer(weights, self.bias, activation, (float(a), float(b)))), self.shape
        )


@dataclass(frozen=True)
class _Unknown:
    """What cannot be lowered. That does no harm while only its shape is read, as that of SAC's spread is."""

    why: str
    shape: tuple[int, ...] | None


def lower(model: onnx.ModelProto | bytes) -> Network:
    """The graph's first output as a function of its one input."""
    graph = (schema.ModelProto.FromString(model) if isinstance(model, bytes) else model).graph
    name, shape = input_of(graph)
    values: dict[str, Any] = {tensor.name: array_of(tensor) for tensor in graph.initializer}
    values[name], values[""] = _Signal.after((), shape), None
    for node in _needed(graph):
        values[node.output[0]] = _value_of(node, values)
    result = values.get(graph.output[0].name)
    if isinstance(result, _Unknown):
        raise UnsupportedError(result.why)
    if not isinstance(result, _Signal):
        raise UnsupportedError("an output that does not depend on the input")
    if result.weights.ndim == 2 or (result.weights != 1).any() or result.bias.any():
        result = result.activate(C.ACT_NONE)
    return Network(math.prod(shape), len(result.bias), result.layers)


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


def _value_of(node: onnx.NodeProto, values: dict[str, Any]) -> Any:
    op, inputs = node.op_type, [values.get(name) for name in node.input]
    unknown = next((value for value in inputs if isinstance(value, _Unknown)), None)
    if unknown and (op != "Shape" or unknown.shape is None):
        why = unknown.why
    else:
        try:
            if node.domain not in ("", "ai.onnx"):
                raise UnsupportedError(f"from {node.domain}")
            with np.errstate(all="ignore"):
                return _apply(op, inputs, attributes_of(node))
        except _BAD_NODE as error:
            detail = f" ({error})" if isinstance(error, UnsupportedError) and error.args else ""
            why = f"the operator {op}{detail}"
    shapes = {getattr(value, "shape", None) for value in inputs}
    elementwise = (op in _FUNCTIONS or op in _ARITHMETIC) and len(shapes) == 1
    return _Unknown(why, shapes.pop() if elementwise else None)


def _apply(op: str, inputs: list[Any], attributes: dict[str, Any]) -> Any:
    if op == "Constant":
        (value,) = attributes.values()
        return array_of(value) if isinstance(value, schema.TensorProto) else np.array(value)
    x, rest = inputs[0], [*inputs[1:], None, None]
    if op == "Shape":
        return np.array(x.shape[attributes.get("start", 0) : attributes.get("end")])
    if op == "Cast" and attributes["to"] in _FLOAT_TYPES:
        return x if isinstance(x, _Signal) else x.astype(np.float64)
    if op in _RESHAPES:
        return _reshape(op, x, rest[0], attributes)
    if not any(isinstance(value, _Signal) for value in inputs):
        return _fold(op, inputs, attributes)
    if op in _ACTIVATIONS:
        activation, alpha = _ACTIVATIONS[op]
        result = x.activate(activation, attributes.get("alpha", alpha))
        return replace(result, sigmoid_of=x) if op == "Sigmoid" else result
    match op:
        case "Gemm":
            a, b = (
                _reshape("Transpose", v, None, {}) if attributes.get(flag) else v
                for v, flag in ((x, "transA"), (rest[0], "transB"))
            )
            shift = 0.0 if rest[1] is None else attributes.get("beta", 1.0) * rest[1]
            return _product(a, b).affine(attributes.get("alpha", 1.0), shift)
        case "MatMul":
            return _product(x, rest[0])
        case "Clip":
            low = attributes.get("min", -np.inf) if rest[0] is None else rest[0].item()
            high = attributes.get("max", np.inf) if rest[1] is None else rest[1].item()
            return x.activate(C.ACT_CLIP, min(low, high), high)
        case "Neg":
            return x.affine(-1.0)
        case "Swish" if attributes.get("alpha", 1.0) == 1:
            return x.activate(C.ACT_SILU)
        case "BatchNormalization" if len(x.shape) == 2 and not attributes.get("training_mode"):
            scale, shift, mean, variance = inputs[1:]
            gain = scale / np.sqrt(variance + attributes.get("epsilon", 1e-5))
            return x.affine(gain, shift - mean * gain)
    if op in _ARITHMETIC and len(inputs) == 2:
        return _arithmetic(op, *inputs)
    raise UnsupportedError


def _product(a: Any, b: Any) -> _Signal:
    if isinstance(a, _Signal) and isinstance(b, np.ndarray) and b.ndim == 2:
        return a.times(b, (*a.shape[:-1], b.shape[1]))
    if isinstance(a, np.ndarray) and a.ndim == 2 and b.shape[0] == a.shape[1]:
        return b.times(a.T, (len(a), *b.shape[1:]))
    raise UnsupportedError("not a product with a constant matrix")


def _arithmetic(op: str, a: Any, b: Any) -> _Signal:
    if isinstance(a, _Signal) and isinstance(b, _Signal):
        if op == "Mul" and (a.sigmoid_of is b or b.sigmoid_of is a):
            return (b if a.sigmoid_of is b else a).activate(C.ACT_SILU)
        raise UnsupportedError("of two signals")
    first = isinstance(a, _Signal)
    x, constant = (a, b) if first else (b, a)
    match op:
        case "Add":
            return x.affine(1.0, constant)
        case "Sub":
            return x.affine(1.0, -constant) if first else x.affine(-1.0, constant)
        case "Mul":
            return x.affine(constant)
        case "Div" if first:
            return x.affine(1 / constant)
        case "Max" | "Min" if (
            abs(constant) < 1e3
        ).all():  # by a ReLU, which large ends would round off
            sign = 1.0 if op == "Max" else -1.0
            return x.affine(sign, -sign * constant).activate(C.ACT_RELU).affine(sign, constant)
    raise UnsupportedError


def _reshape(op: str, x: Any, argument: Any, attributes: dict[str, Any]) -> Any:
    """Shapes are worked out on a stand-in. A signal stays a vector, so its entries keep their order."""
    array = np.empty(x.shape) if isinstance(x, _Signal) else x
    given: Any = attributes.get("axes") if argument is None else argument.tolist()
    match op:
        case "Flatten":
            array = array.reshape(math.prod(array.shape[: attributes.get("axis", 1)]), -1)
        case "Reshape":
            shape = [size or array.shape[i] for i, size in enumerate(given)]
            if (
                isinstance(x, _Signal)
                and len(shape) > 1
                and shape[0] > 1
                and math.prod(shape[1:]) == array.size
            ):
                shape[0] = 1  # a fixed batch size
            array = array.reshape(shape)
        case "Squeeze":
            array = array.squeeze(None if given is None else tuple(given))
        case "Unsqueeze":
            array = np.expand_dims(array, tuple(given))
        case "Transpose":
            array = array.transpose(attributes.get("perm"))
        case "Expand":
            array = np.broadcast_to(array, _small(np.broadcast_shapes(array.shape, tuple(given))))
    if not isinstance(x, _Signal):
        return array
    if array.size != len(x.bias) or array.size != max(array.shape, default=1):
        raise UnsupportedError("to a shape that is not a vector")
    return x if array.shape == x.shape else replace(x, shape=array.shape, sigmoid_of=None)


def _small(shape: Any) -> Any:
    if math.prod(shape) > MAX_WIDTH**2:
        raise UnsupportedError(f"a constant of shape {shape}")
    return shape


def _fold(op: str, inputs: list[Any], attributes: dict[str, Any]) -> Any:
    """An operator on constants, as normalisers and shape arithmetic have."""
    if op in _FUNCTIONS:
        return np.asarray(_FUNCTIONS[op](inputs[0]))
    if op in _ARITHMETIC:
        a, b = inputs
        _small(np.broadcast_shapes(a.shape, b.shape))
        return np.asarray(_ARITHMETIC[op](a, b))
    if op == "ConstantOfShape":
        value = array_of(attributes["value"]).item() if "value" in attributes else 0.0
        return np.broadcast_to(value, _small(inputs[0].tolist()))
    if op == "Gather" and inputs[0].ndim == 1:
        return np.asarray(inputs[0][inputs[1]])
    if op == "Concat":
        _small([sum(value.size for value in inputs)])
        return np.concatenate(inputs, attributes["axis"])
    raise UnsupportedError

"""What each ONNX operator does to signals, and to the constants of normalisers and shape arithmetic."""

from __future__ import annotations

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..layout import C
from .network import ACTIVATIONS
from .onnx_schema import FLOAT_TYPES, array_of, schema
from .signals import MAX_WIDTH, Signal, UnsupportedError

# The kernels' activation, and its argument where the node gives no alpha.
_FUNCTIONS = {
    "Relu": (C.ACT_RELU, 0.0),
    "LeakyRelu": (C.ACT_LEAKY_RELU, 0.01),
    "Abs": (C.ACT_LEAKY_RELU, -1.0),
    "Elu": (C.ACT_ELU, 1.0),
    "Tanh": (C.ACT_TANH, 0.0),
    "Sigmoid": (C.ACT_SIGMOID, 0.0),
    "Sin": (C.ACT_SIN, 0.0),
    "Softplus": (C.ACT_SOFTPLUS, 0.0),
    "Mish": (C.ACT_MISH, 0.0),
    "Gelu": (C.ACT_GELU, 0.0),
    "Erf": (C.ACT_ERF, 0.0),
    "Exp": (C.ACT_EXP, 0.0),
    "Log": (C.ACT_LOG, 0.0),
    "Sqrt": (C.ACT_POWER, 0.5),
    "Reciprocal": (C.ACT_POWER, -1.0),
}
_ARITHMETIC: dict[str, Any] = {
    "Add": np.add,
    "Sum": np.add,
    "Sub": np.subtract,
    "Mul": np.multiply,
    "Div": np.divide,
    "Min": np.minimum,
    "Max": np.maximum,
    "Pow": np.power,
}
_MOVES = "Identity Flatten Reshape Squeeze Unsqueeze Transpose Expand Slice Gather"
_OTHERS = (
    "Constant ConstantOfShape Shape Cast CastLike Split Concat Neg Cos Swish Clip Gemm MatMul "
)
_OTHERS += "ReduceMean ReduceSum BatchNormalization LayerNormalization "
_OTHERS += "Greater GreaterOrEqual Less LessOrEqual Where"
ELEMENTWISE = {*_FUNCTIONS, *_ARITHMETIC}
OPERATORS = {*ELEMENTWISE, *_MOVES.split(), *_OTHERS.split()}
_CASTS = {"FLOAT": "f4", "DOUBLE": "f8", "FLOAT16": "f2", "INT32": "i4", "INT64": "i8"}


def apply(op: str, inputs: list[Any], attributes: dict[str, Any], outputs: int) -> list[Any]:
    """A node's outputs, or the first of them. An input is a signal, an array, or None if left out."""
    x, *rest = inputs + [None] * 5
    if op == "Split":
        return _split(x, _listed(rest[0], attributes, "split"), attributes, outputs)
    if op in _MOVES.split():
        return [_move(op, x, rest, attributes)]
    if op in _ARITHMETIC:
        return [functools.reduce(functools.partial(_arithmetic, op), inputs)]
    if op in _FUNCTIONS:
        activation, alpha = _FUNCTIONS[op]
        if attributes.get("approximate") == b"tanh":
            activation = C.ACT_GELU_TANH
        result = _activate(x, activation, attributes.get("alpha", alpha))
        return [
            replace(result, sigmoid_of=x) if op == "Sigmoid" and isinstance(x, Signal) else result
        ]
    if op == "Concat":
        return [_concatenate(inputs, attributes["axis"])]
    return [_other(op, x, rest, attributes)]


def _other(op: str, x: Any, rest: list[Any], attributes: dict[str, Any]) -> Any:
    match op:
        case "Constant":
            (value,) = attributes.values()
            return array_of(value) if isinstance(value, schema.TensorProto) else np.array(value)
        case "ConstantOfShape":
            value = array_of(attributes["value"]).item() if "value" in attributes else 0.0
            return np.broadcast_to(value, _small(x.tolist()))
        case "Shape":
            return np.array(x.shape[attributes.get("start", 0) : attributes.get("end")], np.int64)
        case "Cast" if isinstance(x, Signal) and attributes["to"] in FLOAT_TYPES:
            return x
        case "Cast":
            cast = x.astype(_CASTS[schema.TensorProto.DataType.Name(attributes["to"])])
            return cast.astype(np.float64) if cast.dtype.kind == "f" else cast
        case "CastLike" if isinstance(rest[0], Signal) or rest[0].dtype == np.float64:
            return x if isinstance(x, Signal) else x.astype(np.float64)
        case "Neg":
            return x.affine(-1.0) if isinstance(x, Signal) else np.asarray(-x)
        case "Cos":
            return _activate(_arithmetic("Add", x, np.array(math.pi / 2)), C.ACT_SIN)
        case "Swish" if alpha := attributes.get("alpha", 1.0):
            return x.affine(alpha).activate(C.ACT_SILU).affine(1 / alpha)
        case "Clip":
            low = attributes.get("min", -np.inf) if rest[0] is None else rest[0].item()
            high = attributes.get("max", np.inf) if rest[1] is None else rest[1].item()
            return _activate(x, C.ACT_CLIP, min(low, high), high)
        case "Greater" | "LessOrEqual" | "Less" | "GreaterOrEqual":
            a, b = (x, rest[0]) if op in ("Greater", "LessOrEqual") else (rest[0], x)
            above = _arithmetic("Sub", a, b).activate(C.ACT_STEP)
            return above.affine(-1.0, 1.0) if op.endswith("Equal") else above
        case "Where":
            return _where(x, rest[0], rest[1])
        case "Gemm":
            a, b = (
                _transposed(v) if attributes.get(flag) else v
                for v, flag in ((x, "transA"), (rest[0], "transB"))
            )
            product = _product(a, b).affine(attributes.get("alpha", 1.0))
            if rest[1] is None:
                return product
            shift = _arithmetic("Mul", rest[1], np.array(attributes.get("beta", 1.0)))
            return _arithmetic("Add", product, shift)
        case "MatMul":
            return _product(x, rest[0])
        case "ReduceMean" | "ReduceSum":
            return _reduce(op, x, _listed(rest[0], attributes, "axes"), attributes)
        case "BatchNormalization" if not attributes.get("training_mode"):
            scale, shift, mean, variance = (
                v.reshape(-1, *[1] * (len(x.shape) - 2)) for v in rest[:4]
            )
            gain = scale / np.sqrt(variance + attributes.get("epsilon", 1e-5))
            return x.affine(gain, shift - mean * gain)
        case "LayerNormalization":
            group = math.prod(x.shape[attributes.get("axis", -1) :])
            normal = x.activate(C.ACT_NORMALISE, attributes.get("epsilon", 1e-5), group)
            scaled = _arithmetic("Mul", normal, rest[0])
            return scaled if rest[1] is None else _arithmetic("Add", scaled, rest[1])
    raise UnsupportedError


def _activate(x: Any, activation: int, a: float = 0.0, b: float = 0.0) -> Any:
    if isinstance(x, Signal):
        return x.activate(activation, a, b)
    return np.asarray(ACTIVATIONS[activation](x, a, b)).astype(x.dtype)


def _where(condition: Any, a: Any, b: Any) -> Any:
    """A condition that is a signal holds ones and zeros."""
    if not any(isinstance(value, Signal) for value in (condition, a, b)):
        _small(np.broadcast_shapes(condition.shape, a.shape, b.shape))
        return np.where(condition, a, b)
    if not isinstance(condition, Signal):
        condition = (a if isinstance(a, Signal) else b).affine(0.0, condition)
    gates = condition, condition.affine(-1.0, 1.0)
    parts = (
        value.joined(C.JOIN_GATE, gate) if isinstance(value, Signal) else gate.affine(value)
        for value, gate in zip((a, b), gates, strict=True)
    )
    return _arithmetic("Add", *parts)


def _transposed(x: Any) -> Any:
    """In its last two axes."""
    axes = list(range(len(x.shape)))
    return _move("Transpose", x, [None], {"perm": axes[:-2] + axes[-2:][::-1]})


def _product(a: Any, b: Any) -> Signal:
    if isinstance(a, Signal) and isinstance(b, np.ndarray) and b.ndim == 2:
        return a.times(b)
    if isinstance(b, Signal) and isinstance(a, np.ndarray) and a.ndim == 2:
        return _transposed(_transposed(b).times(a.T))
    raise UnsupportedError("not a product with a constant matrix")


def _reduce(op: str, x: Signal, axes: Any, attributes: dict[str, Any]) -> Signal:
    if not axes and attributes.get("noop_with_empty_axes"):
        return x
    places, keep = x.places, bool(attributes.get("keepdims", 1))
    axes = tuple(axes or range(places.ndim))
    groups, firsts = places.min(axes, keepdims=True), places.min(axes, keepdims=keep)
    members = np.broadcast_to(groups, x.shape).reshape(-1, 1) == firsts.ravel()
    sums = x.take(places.ravel()).times(members / (members.sum(0) if op == "ReduceMean" else 1.0))
    return sums.take(sums.places.reshape(firsts.shape))


def _arithmetic(op: str, a: Any, b: Any) -> Any:
    first, second = isinstance(a, Signal), isinstance(b, Signal)
    if not (first or second):
        return _fold(op, a, b)
    match op:
        case "Sub":
            return _arithmetic("Add", a, b.affine(-1.0) if second else -b)
        case "Div":
            return _arithmetic("Mul", a, b.activate(C.ACT_POWER, -1) if second else 1 / b)
        case "Pow" if not second and b.size == 1:
            x = a.broadcast(b.shape)
            return _arithmetic("Mul", x, x) if b == 2 else x.activate(C.ACT_POWER, b.item())
        case "Pow":
            raise UnsupportedError("an exponent that is not one constant")
    x, other = (a, b) if first else (b, a)
    match op, first and second:
        case "Add" | "Sum", both:
            return x.joined(C.JOIN_ADD, other) if both else x.affine(1.0, other)
        case "Mul", False:
            return x.affine(other)
        case "Mul", True if x.sigmoid_of is other or other.sigmoid_of is x:
            return (other if x.sigmoid_of is other else x).activate(C.ACT_SILU)
        case "Mul", True:
            return x.joined(C.JOIN_MULTIPLY, other)
        case _, False if other.size == 1:
            ends = (other.item(), np.inf) if op == "Max" else (-np.inf, other.item())
            return x.broadcast(other.shape).activate(C.ACT_CLIP, *ends)
        case _, False if not (abs(other) < 1e3).all():
            raise UnsupportedError("of constants so large that a ReLU would round the signal off")
    sign = 1.0 if op == "Max" else -1.0
    excess = _arithmetic("Sub", x, other).affine(sign).activate(C.ACT_RELU)
    return _arithmetic("Add", excess.affine(sign), other)


def _fold(op: str, a: Any, b: Any) -> Any:
    """The result has the type of the first. Integers divide towards zero, as in C."""
    _small(np.broadcast_shapes(a.shape, b.shape))
    if op == "Div" and a.dtype.kind in "iu":
        if not b.all():
            raise UnsupportedError("a division by zero")
        return np.asarray((a - np.fmod(a, b)) // b)
    return np.asarray(_ARITHMETIC[op](a, b)).astype(a.dtype)


def _move(op: str, x: Any, rest: list[Any], attributes: dict[str, Any]) -> Any:
    """An operator that only rearranges entries."""
    array = x.places if isinstance(x, Signal) else x
    given = _listed(rest[0], attributes, "axes")
    match op:
        case "Flatten":
            array = array.reshape(math.prod(array.shape[: attributes.get("axis", 1)]), -1)
        case "Reshape":
            copied = () if attributes.get("allowzero") else array.shape
            shape = [size or (copied[i] if copied else 0) for i, size in enumerate(given)]
            if isinstance(x, Signal) and shape[1:] and math.prod(shape[1:]) == array.size:
                shape[0] = 1  # in place of a fixed batch size
            array = array.reshape(shape)
        case "Squeeze":
            array = array.squeeze(None if given is None else tuple(given))
        case "Unsqueeze":
            array = np.expand_dims(array, tuple(given))
        case "Transpose":
            array = array.transpose(attributes.get("perm"))
        case "Expand":
            array = np.broadcast_to(array, _small(np.broadcast_shapes(array.shape, tuple(given))))
        case "Gather":
            axis = attributes.get("axis", 0)
            _small([array.size // array.shape[axis], rest[0].size])
            array = np.asarray(array.take(rest[0], axis))
        case "Slice":
            names = "starts", "ends", "axes", "steps"
            starts, ends, axes, steps = (
                _listed(v, attributes, k) for v, k in zip(rest, names, strict=False)
            )
            cuts = [slice(None)] * array.ndim
            for k, axis in enumerate(axes or range(len(starts))):
                start = max(
                    starts[k], -array.shape[axis]
                )  # ONNX clamps it when going backwards too
                cuts[axis] = slice(start, ends[k], steps[k] if steps else 1)
            array = array[tuple(cuts)]
    return x.take(array) if isinstance(x, Signal) else array


def _split(x: Any, sizes: Any, attributes: dict[str, Any], count: int) -> list[Any]:
    axis, is_signal = attributes.get("axis", 0), isinstance(x, Signal)
    ends = np.cumsum(sizes or [-(-x.shape[axis] // count)] * count)
    parts = np.split(x.places if is_signal else x, ends[:-1], axis)
    return [x.take(part) if is_signal and part.size else part for part in parts]


def _concatenate(parts: list[Any], axis: int) -> Any:
    """The sum of the parts, each in its place among zeros."""
    _small([sum(math.prod(part.shape) for part in parts)])
    total = np.concatenate([np.zeros(p.shape) if isinstance(p, Signal) else p for p in parts], axis)
    for k, part in enumerate(parts):
        if isinstance(part, Signal):
            places = [p.places if j == k else np.full(p.shape, -1) for j, p in enumerate(parts)]
            total = _arithmetic("Add", part.take(np.concatenate(places, axis)), total)
    return total


def _listed(given: Any, attributes: dict[str, Any], name: str) -> Any:
    """Numbers that newer operator sets give as an input, and older ones as an attribute."""
    return attributes.get(name) if given is None else given.tolist()


def _small(shape: Any) -> Any:
    if math.prod(shape) > MAX_WIDTH**2:
        raise UnsupportedError(f"a constant of shape {shape}")
    return shape

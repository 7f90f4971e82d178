"""A policy as layers for the native kernels, or as a session of onnxruntime."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..layout import C, padded
from ..validate import Array

_erf = np.vectorize(math.erf, [float])


def _normalised(x: Array, epsilon: float, size: float) -> Array:
    groups = x.reshape(-1, int(size))
    spread = np.sqrt(groups.var(1, keepdims=True) + epsilon)
    return ((groups - groups.mean(1, keepdims=True)) / spread).reshape(x.shape)


ACTIVATIONS: dict[int, Callable[[Array, float, float], Array]] = {
    C.ACT_NONE: lambda x, a, b: x,
    C.ACT_RELU: lambda x, a, b: np.maximum(x, 0),
    C.ACT_LEAKY_RELU: lambda x, a, b: np.where(x < 0, a * x, x),
    C.ACT_ELU: lambda x, a, b: np.where(x < 0, a * np.expm1(np.minimum(x, 0)), x),
    C.ACT_TANH: lambda x, a, b: np.tanh(x),
    C.ACT_SIGMOID: lambda x, a, b: (1 + np.tanh(x / 2)) / 2,
    C.ACT_SILU: lambda x, a, b: x * (1 + np.tanh(x / 2)) / 2,
    C.ACT_CLIP: lambda x, a, b: np.clip(x, a, b),
    C.ACT_SIN: lambda x, a, b: np.sin(x),
    C.ACT_SOFTPLUS: lambda x, a, b: np.logaddexp(x, 0),
    C.ACT_MISH: lambda x, a, b: x * np.tanh(np.logaddexp(x, 0)),
    C.ACT_GELU: lambda x, a, b: x * (1 + _erf(x / math.sqrt(2))) / 2,
    C.ACT_GELU_TANH: lambda x, a, b: (
        x * (1 + np.tanh(math.sqrt(2 / math.pi) * (x + 0.044715 * x**3))) / 2
    ),
    C.ACT_ERF: lambda x, a, b: _erf(x),
    C.ACT_EXP: lambda x, a, b: np.exp(x),
    C.ACT_LOG: lambda x, a, b: np.log(x),
    C.ACT_STEP: lambda x, a, b: np.heaviside(x, 0),
    C.ACT_POWER: lambda x, a, b: x**a,
    C.ACT_NORMALISE: _normalised,
}
_JOINS: dict[int, Callable[[Array, Array], Array]] = {
    C.JOIN_NONE: lambda x, other: x,
    C.JOIN_ADD: np.add,
    C.JOIN_MULTIPLY: np.multiply,
    C.JOIN_GATE: lambda x, other: np.where(other == 0, 0, x) * other,
}
_FLOATS = ctypes.POINTER(ctypes.c_float)


class Layer(NamedTuple):
    """activation(source @ weights + bias, joined with other).

    Vectors are numbered from the observation, which is 0. By default the layers are a chain.
    """

    weights: Array  # (inputs, outputs), or a diagonal
    bias: Array
    activation: int = C.ACT_NONE
    arguments: tuple[float, float] = (0.0, 0.0)
    source: int | None = None
    join: int = C.JOIN_NONE
    other: int = 0

    def reads(self, previous: int) -> tuple[int, int]:
        """Its source and its other vector, which is the source again where it joins none."""
        source = previous if self.source is None else self.source
        return source, self.other if self.join else source


@dataclass(frozen=True, eq=False)
class Network:
    inputs: int
    outputs: int
    layers: tuple[Layer, ...] = ()
    external: Callable[[Array], Array] | None = None  # in place of layers, for one observation

    def __call__(self, observation: ArrayLike) -> Array:
        """The outputs for one observation or a batch, in NumPy."""
        x = np.asarray(observation, np.float64)
        if self.external:
            return np.apply_along_axis(self.external, -1, x)
        vectors = [x]
        for k, layer in enumerate(self.layers):
            source, other = (vectors[i] for i in layer.reads(k))
            x = source @ layer.weights if layer.weights.ndim == 2 else source * layer.weights
            x = _JOINS[layer.join](x + layer.bias, other)
            vectors.append(ACTIVATIONS[layer.activation](x, *layer.arguments))
        return vectors[-1]

    def tables(self) -> dict[str, object]:
        """The members of an isaacs_network."""
        widths = [self.inputs, self.outputs, *(len(layer.bias) for layer in self.layers)]
        room, slots = padded(max(widths), C.BLOCK), self._slots()
        shapes = [
            (
                len(layer.weights) if layer.weights.ndim == 2 else 0,
                len(layer.bias),
                layer.activation,
                layer.join,
                *(room * slots[vector] for vector in (*layer.reads(k), k + 1)),
            )
            for k, layer in enumerate(self.layers)
        ]
        blocks = [
            np.pad(
                np.vstack([layer.weights, layer.bias]), ((0, 0), (0, -len(layer.bias) % C.BLOCK))
            )
            for layer in self.layers
        ]
        with np.errstate(over="ignore"):
            return {
                "layers": len(self.layers),
                "widest": room * (max(slots) // 2 + 1),
                "shapes": np.array(shapes),
                "arguments": np.array([layer.arguments for layer in self.layers], np.float32),
                "parameters": np.concatenate([np.zeros(0), *map(np.ravel, blocks)]).astype(
                    np.float32
                ),
                "external": ctypes.cast(self._callback, ctypes.c_void_p).value
                if self.external
                else 0,
            }

    def _slots(self) -> list[int]:
        """Where each vector lies. A slot is free again after the last layer that reads it."""
        last = {vector: k for k, layer in enumerate(self.layers) for vector in layer.reads(k)}
        slots, free, count = [0], list[int](), 1
        for k, layer in enumerate(self.layers):
            if not free:
                free, count = [count], count + 1
            slots.append(free.pop())
            free += {slots[vector] for vector in layer.reads(k) if last[vector] == k}
        return slots

    @cached_property
    def _callback(self) -> Any:
        external, inputs, outputs = self.external, self.inputs, self.outputs
        assert external is not None

        def run(observation: Any, control: Any) -> None:
            result = np.ctypeslib.as_array(control, (outputs,))
            result[:] = np.nan  # what the kernels see if the session raises
            result[:] = external(np.ctypeslib.as_array(observation, (inputs,)))

        return ctypes.CFUNCTYPE(None, _FLOATS, _FLOATS)(run)

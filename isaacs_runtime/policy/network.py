"""A policy as a chain of dense layers for the native kernels, or as a session of onnxruntime."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..layout import C, padded
from ..validate import Array

_ACTIVATIONS: dict[int, Callable[[Array, float, float], Array]] = {
    C.ACT_NONE: lambda x, a, b: x,
    C.ACT_RELU: lambda x, a, b: np.maximum(x, 0),
    C.ACT_LEAKY_RELU: lambda x, a, b: np.where(x < 0, a * x, x),
    C.ACT_ELU: lambda x, a, b: np.where(x < 0, a * np.expm1(np.minimum(x, 0)), x),
    C.ACT_TANH: lambda x, a, b: np.tanh(x),
    C.ACT_SIGMOID: lambda x, a, b: (1 + np.tanh(x / 2)) / 2,
    C.ACT_SILU: lambda x, a, b: x * (1 + np.tanh(x / 2)) / 2,
    C.ACT_CLIP: lambda x, a, b: np.clip(x, a, b),
    C.ACT_SIN: lambda x, a, b: np.sin(x),
}
_FLOATS = ctypes.POINTER(ctypes.c_float)


class Layer(NamedTuple):
    weights: Array  # (inputs, outputs)
    bias: Array
    activation: int = C.ACT_NONE
    arguments: tuple[float, float] = (0.0, 0.0)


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
        for layer in self.layers:
            x = _ACTIVATIONS[layer.activation](x @ layer.weights + layer.bias, *layer.arguments)
        return x

    def tables(self) -> dict[str, object]:
        """The members of an isaacs_network."""
        widths = [self.inputs, self.outputs, *(len(layer.bias) for layer in self.layers)]
        blocks = [
            np.pad(
                np.vstack([layer.weights, layer.bias]), ((0, 0), (0, -len(layer.bias) % C.BLOCK))
            )
            for layer in self.layers
        ]
        with np.errstate(over="ignore"):
            return {
                "layers": len(self.layers),
                "widest": padded(max(widths), C.BLOCK),
                "shapes": np.array(
                    [(*layer.weights.shape, layer.activation) for layer in self.layers]
                ),
                "arguments": np.array([layer.arguments for layer in self.layers], np.float32),
                "parameters": np.concatenate([np.zeros(0), *map(np.ravel, blocks)]).astype(
                    np.float32
                ),
                "external": ctypes.cast(self._callback, ctypes.c_void_p).value
                if self.external
                else 0,
            }

    @cached_property
    def _callback(self) -> Any:
        external, inputs, outputs = self.external, self.inputs, self.outputs
        assert external is not None

        def run(observation: Any, control: Any) -> None:
            result = np.ctypeslib.as_array(control, (outputs,))
            result[:] = np.nan  # what the kernels see if the session raises
            result[:] = external(np.ctypeslib.as_array(observation, (inputs,)))

        return ctypes.CFUNCTYPE(None, _FLOATS, _FLOATS)(run)

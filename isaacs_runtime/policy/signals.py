"""Tensors that depend on a policy's input, and the layers that working with them leaves behind.

Whatever is affine is put off and folded together, so a layer is made only for an activation or a join.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..layout import C
from ..validate import Array
from .network import Layer

MAX_WIDTH = 4096
MAX_WEIGHTS = 50_000_000


class UnsupportedError(Exception):
    """The graph may be sound, but the native kernels cannot run it."""


def checked_width(size: int) -> int:
    if not 0 < size <= MAX_WIDTH:
        raise UnsupportedError(f"a layer of {size} units")
    return size


@dataclass(eq=False)
class Trace:
    """Every layer that was made, needed or not. Layer k gives vector k + 1."""

    layers: list[Layer] = field(default_factory=list)
    weights: int = 0

    def signal(self, shape: tuple[int, ...]) -> Signal:
        """The latest vector, which at first is the input."""
        size = checked_width(math.prod(shape))
        return Signal(self, len(self.layers), np.ones(size), np.zeros(size), shape)

    def add(self, layer: Layer, shape: tuple[int, ...]) -> Signal:
        self.weights += layer.weights.size
        if self.weights > MAX_WEIGHTS:
            raise UnsupportedError(f"over {MAX_WEIGHTS:,} weights")
        self.layers.append(layer)
        return self.signal(shape)

    def leading_to(self, result: int) -> tuple[Layer, ...]:
        """The layers that a vector needs. One that only activates another's result joins that."""
        needed, readers = {result}, Counter[int]()
        for k in reversed(range(result)):
            if k + 1 in needed:
                needed.update(reads := self.layers[k].reads(k))
                readers.update(set(reads))
        kept, numbers = list[Layer](), {0: 0}
        for k in sorted(vector - 1 for vector in needed - {0}):
            layer = self.layers[k]
            source, other = layer.reads(k)
            alone = source and numbers[source] == len(kept) and readers[source] == 1
            if alone and _is_identity(layer) and not (layer.join or kept[-1].activation):
                kept[-1] = kept[-1]._replace(activation=layer.activation, arguments=layer.arguments)
            else:
                kept.append(layer._replace(source=numbers[source], other=numbers[other]))
            numbers[k + 1] = len(kept)
        return tuple(kept)


@dataclass(frozen=True, eq=False)
class Signal:
    """(vector @ weights + bias).reshape(shape), for a vector of the trace. 1-D weights are a diagonal."""

    trace: Trace
    vector: int
    weights: Array
    bias: Array
    shape: tuple[int, ...]
    sigmoid_of: Signal | None = None

    @property
    def places(self) -> Any:
        """A stand-in that holds each entry's number, on which NumPy can rearrange them."""
        return np.arange(len(self.bias)).reshape(self.shape)

    def take(self, places: Any) -> Signal:
        """The entries with these numbers, in this shape. The number -1 gives zero."""
        checked_width(places.size)
        picks = places.ravel()
        if np.array_equal(picks, np.arange(len(self.bias))):
            same = places.shape == self.shape
            return self if same else replace(self, shape=places.shape, sigmoid_of=None)
        weights, bias = (np.where(picks < 0, 0, a[..., picks]) for a in (self._matrix, self.bias))
        return Signal(self.trace, self.vector, weights, bias, places.shape)

    def broadcast(self, *shapes: tuple[int, ...]) -> Signal:
        return self.take(np.broadcast_to(self.places, np.broadcast_shapes(self.shape, *shapes)))

    def affine(self, scale: Any = 1.0, shift: Any = 0.0) -> Signal:
        x = self.broadcast(np.shape(scale), np.shape(shift))
        gain, offset = (np.broadcast_to(value, x.shape).ravel() for value in (scale, shift))
        return Signal(x.trace, x.vector, x.weights * gain, x.bias * gain + offset, x.shape)

    def times(self, matrix: Array) -> Signal:
        """Along the last axis."""
        (inputs, outputs), rows = matrix.shape, math.prod(self.shape[:-1])
        if inputs != self.shape[-1]:
            raise UnsupportedError(f"a product of the shapes {self.shape} and {matrix.shape}")
        checked_width(rows * outputs)
        if rows > 1:
            matrix = np.asarray(np.kron(np.eye(rows), matrix), np.float64)
        ours = self.weights
        weights = ours[:, None] * matrix if ours.ndim == 1 else ours @ matrix
        shape = (*self.shape[:-1], outputs)
        return Signal(self.trace, self.vector, weights, self.bias @ matrix, shape)

    def activate(self, activation: int, a: float = 0.0, b: float = 0.0) -> Signal:
        layer = Layer(self.weights, self.bias, activation, (float(a), float(b)), self.vector)
        return self.trace.add(layer, self.shape)

    def settled(self) -> Signal:
        """With nothing put off."""
        return self if _is_identity(self) else self.activate(C.ACT_NONE)

    def joined(self, join: int, other: Signal) -> Signal:
        """The sum or the product with another signal, or what passes that as a gate."""
        a, b = self.broadcast(other.shape), other.broadcast(self.shape)
        if join == C.JOIN_ADD and a.vector == b.vector:
            alike = a.weights.ndim == b.weights.ndim
            weights = a.weights + b.weights if alike else a._matrix + b._matrix
            return Signal(a.trace, a.vector, weights, a.bias + b.bias, a.shape)
        if _is_identity(a) and join != C.JOIN_GATE:
            a, b = b, a
        layer = Layer(a.weights, a.bias, source=a.vector, join=join, other=b.settled().vector)
        return self.trace.add(layer, a.shape)

    @property
    def _matrix(self) -> Array:
        return np.diag(self.weights) if self.weights.ndim == 1 else self.weights


def _is_identity(affine: Signal | Layer) -> bool:
    return bool(affine.weights.ndim == 1 and (affine.weights == 1).all() and not affine.bias.any())

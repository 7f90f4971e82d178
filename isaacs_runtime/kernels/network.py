"""The actor, in float32. Nothing in the proof depends on what it returns."""

from __future__ import annotations

import math

import numpy as np

from ..layout import C
from .lanes import clip
from .memory import Filter, Floats, Ints, at, call_external, kernel
from .vectors import add_scaled, load_block, load_wide, store

FLOAT_MAX = float(np.finfo(np.float32).max)
_ZERO, _ONE, _TWO = map(np.float32, (0, 1, 2))
_PER_TURN, _ROUNDER, _QUARTER = map(np.float32, (0.159154943, 12582912.0, 1.57079633))
_TURN_HIGH, _TURN_LOW = map(np.float32, (6.28125, 1.93530718e-3))
_S3, _S5, _S7, _S9, _S11 = (np.float32(1 / math.factorial(n)) for n in (3, 5, 7, 9, 11))


@kernel
def dense(
    out: Floats, source: Floats, inputs: int, weights: Floats, width: int, active: Ints
) -> None:
    count, wide_end = 0, width & -4 * C.BLOCK
    for i in range(inputs):
        active[count] = i
        count += source[i] != 0
    for c in range(0, wide_end, 4 * C.BLOCK):
        wide = load_wide(weights, inputs * width + c)
        for k in range(count):
            wide = add_scaled(wide, source[active[k]], load_wide(weights, active[k] * width + c))
        store(out, c, wide)
    for c in range(wide_end, width, C.BLOCK):
        sums = load_block(weights, inputs * width + c)
        for k in range(count):
            sums = add_scaled(sums, source[active[k]], load_block(weights, active[k] * width + c))
        store(out, c, sums)


@kernel
def quick_sine(x: np.float32) -> np.float32:
    whole = (x * _PER_TURN + _ROUNDER) - _ROUNDER
    part = (x - whole * _TURN_HIGH) - whole * _TURN_LOW
    r = _QUARTER - abs(_QUARTER - abs(part))
    s = r * r
    series = _ONE + s * (-_S3 + s * (_S5 + s * (-_S7 + s * (_S9 - s * _S11))))
    return (-r if part < 0 else r) * series


@kernel
def activate(
    x: Floats, count: int, width: int, activation: int, a: np.float32, b: np.float32
) -> None:
    if activation == C.ACT_RELU:
        for i in range(width):
            x[i] = _ZERO if x[i] < 0 else x[i]
    elif activation == C.ACT_SIN:
        for i in range(width):
            x[i] = quick_sine(x[i])
    elif activation != C.ACT_NONE:
        for i in range(count):
            value = x[i]
            if activation == C.ACT_LEAKY_RELU:
                x[i] = a * value if value < 0 else value
            elif activation == C.ACT_ELU:
                x[i] = a * (math.exp(value) - _ONE) if value < 0 else value
            elif activation == C.ACT_TANH:
                x[i] = _ONE - _TWO / (math.exp(_TWO * value) + _ONE)
            elif activation == C.ACT_CLIP:
                x[i] = a if value < a else b if value > b else value
            else:
                x[i] = (value if activation == C.ACT_SILU else _ONE) / (_ONE + math.exp(-value))


@kernel
def infer(f: Filter) -> Floats:
    """The network's outputs for the observation in `values`."""
    m, net = f.model, f.model.actor
    weights, source, out = net.parameters, f.neurons, at(f.neurons, net.widest)
    for i in range(m.nx + m.ray_count):
        source[i] = clip(f.values[i], -FLOAT_MAX, FLOAT_MAX)
    if net.external:
        call_external(net.external, source, out)
        source = out
    for layer in range(net.layers):
        shape, arguments = at(net.shapes, 3 * layer), at(net.arguments, 2 * layer)
        width = (shape[1] + C.BLOCK - 1) & -C.BLOCK
        dense(out, source, shape[0], weights, width, f.active)
        activate(out, shape[1], width, shape[2], arguments[0], arguments[1])
        weights, source, out = at(weights, (shape[0] + 1) * width), out, source
    return source

"""The actor, in float32. Nothing in the proof depends on what it returns."""

from __future__ import annotations

import math

import numpy as np

from ..layout import C
from .lanes import clip
from .memory import Filter, Floats, Ints, at, bits_of, call_external, kernel
from .vectors import add_scaled, load_block, load_wide, store

FLOAT_MAX = float(np.finfo(np.float32).max)
_ZERO, _ONE, _TWO = map(np.float32, (0, 1, 2))
_PER_TURN, _ROUNDER, _QUARTER = map(np.float32, (0.159154943, 12582912.0, 1.57079633))
_TURN_HIGH, _TURN_LOW = map(np.float32, (6.28125, 1.93530718e-3))
_S3, _S5, _S7, _S9, _S11 = (np.float32(1 / math.factorial(n)) for n in (3, 5, 7, 9, 11))
_ROOT_HALF, _GELU_LINEAR, _GELU_CUBIC = map(np.float32, (0.707106781, 1.59576912, 0.0713548163))


@kernel
def dense(
    out: Floats, source: Floats, inputs: int, weights: Floats, width: int, active: Ints
) -> None:
    """The rows of inputs that are zero, as most are after a ReLU, are skipped."""
    count, wide_end = 0, width & -4 * C.BLOCK
    for i in range(inputs):
        active[count] = i
        count += bits_of(source[i]) != 0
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
    """Within 1e-6 and free of branches, so that it vectorises. Adding 1.5 * 2^23 rounds to a whole."""
    whole = (x * _PER_TURN + _ROUNDER) - _ROUNDER
    part = (x - whole * _TURN_HIGH) - whole * _TURN_LOW
    r = _QUARTER - abs(_QUARTER - abs(part))
    s = r * r
    series = _ONE + s * (-_S3 + s * (_S5 + s * (-_S7 + s * (_S9 - s * _S11))))
    return (-r if part < 0 else r) * series


@kernel
def softplus(x: np.float32) -> np.float32:
    """log(1 + exp(x)), in a form that does not overflow."""
    return np.float32((_ZERO if x < 0 else x) + math.log1p(math.exp(-abs(x))))


@kernel
def quick_tanh(x: np.float32) -> np.float32:
    return _ONE - _TWO / (math.exp(_TWO * x) + _ONE)


@kernel
def normalise(x: Floats, count: int, epsilon: np.float32) -> None:
    """To a mean of 0 and a variance of 1, as a layer normalisation does before its scale and shift."""
    mean, variance, size = _ZERO, _ZERO, np.float32(count)
    for i in range(count):
        mean += x[i]
    for i in range(count):
        x[i] -= mean / size
        variance += x[i] * x[i]
    gain = _ONE / math.sqrt(variance / size + epsilon)
    for i in range(count):
        x[i] *= gain


@kernel
def activate(
    x: Floats, count: int, width: int, activation: int, a: np.float32, b: np.float32
) -> None:
    """Every case lets NaN through. `a` and `b` are a slope, a range, a power, or epsilon and a group."""
    if activation == C.ACT_RELU:
        for i in range(width):
            x[i] = _ZERO if x[i] < 0 else x[i]
    elif activation == C.ACT_SIN:
        for i in range(width):
            x[i] = quick_sine(x[i])
    elif activation == C.ACT_NORMALISE:
        for group in range(count // int(b)):
            normalise(at(x, group * int(b)), int(b), a)
    elif activation != C.ACT_NONE:
        for i in range(count):
            value = x[i]
            if activation == C.ACT_LEAKY_RELU:
                x[i] = a * value if value < 0 else value
            elif activation == C.ACT_ELU:
                x[i] = a * (math.exp(value) - _ONE) if value < 0 else value
            elif activation == C.ACT_TANH:
                x[i] = quick_tanh(value)
            elif activation == C.ACT_CLIP:
                x[i] = a if value < a else b if value > b else value
            elif activation == C.ACT_SOFTPLUS:
                x[i] = softplus(value)
            elif activation == C.ACT_MISH:
                x[i] = value * quick_tanh(softplus(value))
            elif activation == C.ACT_GELU:
                x[i] = value * (_ONE + math.erf(value * _ROOT_HALF)) / _TWO
            elif activation == C.ACT_GELU_TANH:
                x[i] /= _ONE + math.exp(-value * (_GELU_LINEAR + _GELU_CUBIC * value * value))
            elif activation == C.ACT_ERF:
                x[i] = math.erf(value)
            elif activation == C.ACT_EXP:
                x[i] = math.exp(value)
            elif activation == C.ACT_LOG:
                x[i] = math.log(value)
            elif activation == C.ACT_STEP:
                x[i] = _ONE if value > 0 else _ZERO if value <= 0 else value
            elif activation == C.ACT_POWER:
                x[i] = math.pow(value, a)
            else:
                x[i] = (value if activation == C.ACT_SILU else _ONE) / (_ONE + math.exp(-value))


@kernel
def infer(f: Filter) -> Floats:
    """The network's outputs for the observation in `values`.

    Each layer reads one or two vectors in `neurons`, and writes its own where none that is still
    needed lies. The observation is at the start.
    """
    m, net = f.model, f.model.actor
    weights, out = net.parameters, f.neurons
    for i in range(m.nx + m.ray_count):
        out[i] = clip(f.values[i], -FLOAT_MAX, FLOAT_MAX)
    if net.external:
        out = at(f.neurons, net.widest)
        call_external(net.external, f.neurons, out)
    for k in range(net.layers):
        layer, arguments = at(net.shapes, C.LAYER_SIZE * k), at(net.arguments, 2 * k)
        source, other = at(f.neurons, layer[C.LAYER_SOURCE]), at(f.neurons, layer[C.LAYER_OTHER])
        inputs, count = layer[C.LAYER_INPUTS], layer[C.LAYER_OUTPUTS]
        width, out = (count + C.BLOCK - 1) & -C.BLOCK, at(f.neurons, layer[C.LAYER_RESULT])
        if inputs:
            dense(out, source, inputs, weights, width, f.active)
        else:
            for i in range(count):
                out[i] = source[i] * weights[i] + weights[width + i]
        if layer[C.LAYER_JOIN] == C.JOIN_ADD:
            for i in range(count):
                out[i] += other[i]
        if layer[C.LAYER_JOIN] == C.JOIN_MULTIPLY:
            for i in range(count):
                out[i] *= other[i]
        if layer[C.LAYER_JOIN] == C.JOIN_GATE:
            for i in range(count):
                out[i] = _ZERO if other[i] == 0 else out[i] * other[i]
        activate(out, count, width, layer[C.LAYER_ACTIVATION], arguments[0], arguments[1])
        weights = at(weights, (inputs + 1 if inputs else 2) * width)
    return out

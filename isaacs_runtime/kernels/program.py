"""A program over floats, and over their derivatives."""

from __future__ import annotations

import math

from ..layout import C
from .lanes import clear, clip, copy, mix, mix_two, scale_row
from .memory import Doubles, Filter, Program, at, inlined, kernel, local_doubles
from .trigonometry import tangent, turn_by


@kernel
def power(x: float, p: float) -> float:
    return (
        x * x
        if p == 2
        else x
        if p == 1
        else 1 / x
        if p == -1
        else math.sqrt(x)
        if p == 0.5
        else math.pow(x, p)
    )


@inlined
def unary(op: int, x: float, constants: Doubles, last: Doubles) -> tuple[float, float]:
    """The value and the slope. `last` holds the last angle seen, its sine and its cosine."""
    if op == C.OP_CLIP:
        y = clip(x, constants[0], constants[1])
        return y, 1.0 if y == x else 0.0
    if op == C.OP_SIN or op == C.OP_COS:
        if x != last[0]:
            last[0], (last[1], last[2]) = x, turn_by(x)
        return (last[1], last[2]) if op == C.OP_SIN else (last[2], -last[1])
    if op == C.OP_TAN:
        y = tangent(x)
        return y, 1 + y * y
    if op == C.OP_POWER:
        return power(x, constants[0]), constants[0] * power(x, constants[0] - 1)
    if op == C.OP_EXP:
        y = math.exp(x)
        return y, y
    if op == C.OP_LOG:
        return math.log(x), 1 / x
    if op == C.OP_ATAN:
        return math.atan(x), 1 / (1 + x * x)
    if op == C.OP_STEP:
        return x if math.isnan(x) else 1.0 if x > 0 else 0.0, 0.0
    y = math.tanh(x)
    return y, 1 - y * y


@inlined
def start_slopes(slopes: Doubles, inputs: int, width: int) -> None:
    clear(slopes, inputs * width)
    for i in range(min(inputs, width)):
        slopes[i * width + i] = 1.0


@inlined
def evaluate(p: Program, values: Doubles, slopes: Doubles, width: int) -> None:
    """Fill `values` from the inputs at its start.

    Row k of `slopes` gets the derivatives of value k by the first `width` inputs; a width of 0 asks for
    none.
    """
    last, inputs, nodes = local_doubles(), p.inputs, p.nodes
    last[0], last[1], last[2] = 0.0, 0.0, 1.0
    start_slopes(slopes, inputs, width)
    for k in range(p.length):
        node, row = at(nodes, 3 * k), at(slopes, (inputs + k) * width)
        op, first, second = node[0], node[1], node[2]
        if op == C.OP_LINEAR:
            sources, weights, y = at(p.sources, first), at(p.weights, first), p.constants[2 * k]
            for i in range(second - first):
                y += weights[i] * values[sources[i]]
            mix(row, slopes, width, sources, weights, second - first)
        elif op <= C.OP_ATAN2:
            a, b = values[first], values[second]
            if op == C.OP_MUL:
                y, by_a, by_b = a * b, b, a
            else:
                y, by_a, by_b = math.atan2(a, b), b / (a * a + b * b), -a / (a * a + b * b)
            mix_two(row, at(slopes, first * width), by_a, at(slopes, second * width), by_b, width)
        else:
            y, slope = unary(op, values[first], at(p.constants, 2 * k), last)
            scale_row(row, slope, at(slopes, first * width), width)
        values[inputs + k] = y


@kernel
def evaluate_values(p: Program, values: Doubles) -> None:
    evaluate(p, values, values, 0)


@inlined
def load_inputs(f: Filter, x: Doubles, u: Doubles, d: Doubles) -> None:
    m = f.model
    copy(f.values, x, m.nx)
    copy(at(f.values, m.nx), u, m.nu)
    copy(at(f.values, m.nx + m.nu), d, m.nd)


@kernel
def run_dynamics(
    f: Filter, x: Doubles, u: Doubles, d: Doubles, after: Doubles, jacobian: Doubles, width: int
) -> None:
    """One period of the model. `jacobian` is (nx, width)."""
    values, slopes, results = f.values, f.slopes, f.model.dynamics.results
    load_inputs(f, x, u, d)
    evaluate(f.model.dynamics, values, slopes, width)
    for i in range(f.model.nx):
        after[i] = values[results[i]]
        scale_row(at(jacobian, i * width), 1.0, at(slopes, results[i] * width), width)


@kernel
def advance(f: Filter, x: Doubles, u: Doubles, d: Doubles, after: Doubles) -> None:
    """The same, with no derivatives."""
    load_inputs(f, x, u, d)
    evaluate_values(f.model.dynamics, f.values)
    for i in range(f.model.nx):
        after[i] = f.values[f.model.dynamics.results[i]]

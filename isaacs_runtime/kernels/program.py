"""A program over floats, and over their derivatives."""

from __future__ import annotations

import math

from ..layout import C
from .lanes import clear, clip, copy, mix
from .memory import Doubles, Filter, Program, at, kernel, local_doubles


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


@kernel
def unary(op: int, x: float, constants: Doubles, last: Doubles) -> tuple[float, float]:
    """The value and the slope. `last` holds the last angle seen, its sine and its cosine."""
    if op == C.OP_CLIP:
        y = clip(x, constants[0], constants[1])
        return y, 1.0 if y == x else 0.0
    if op == C.OP_SIN or op == C.OP_COS:
        if x != last[0]:
            last[0], last[1], last[2] = x, math.sin(x), math.cos(x)
        return (last[1], last[2]) if op == C.OP_SIN else (last[2], -last[1])
    if op == C.OP_TAN:
        y = math.tan(x)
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


@kernel
def evaluate(p: Program, values: Doubles, slopes: Doubles, width: int) -> None:
    """Fill `values` from the inputs at its start.

    Row k of `slopes` gets the derivatives of value k by the first `width` inputs; a width of 0 asks for
    none.
    """
    last, local, inputs = local_doubles(), local_doubles(), p.inputs
    last[0], last[1], last[2] = 0.0, 0.0, 1.0
    clear(slopes, inputs * width)
    for i in range(min(inputs, width)):
        slopes[i * width + i] = 1.0
    for k in range(p.length):
        node, constants = at(p.nodes, 3 * k), at(p.constants, 2 * k)
        sources, weights, count = at(node, 1), local, 2
        if node[0] == C.OP_LINEAR:
            sources, weights, count = (
                at(p.sources, node[1]),
                at(p.weights, node[1]),
                node[2] - node[1],
            )
            y = constants[0]
            for i in range(count):
                y += weights[i] * values[sources[i]]
        elif node[0] == C.OP_MUL:
            local[0], local[1] = values[node[2]], values[node[1]]
            y = local[0] * local[1]
        elif node[0] == C.OP_ATAN2:
            a, b = values[node[1]], values[node[2]]
            local[0], local[1] = b / (a * a + b * b), -a / (a * a + b * b)
            y = math.atan2(a, b)
        else:
            y, local[0] = unary(node[0], values[node[1]], constants, last)
            count = 1
        values[inputs + k] = y
        mix(at(slopes, (inputs + k) * width), slopes, width, sources, weights, count)


@kernel
def advance(
    f: Filter, x: Doubles, u: Doubles, d: Doubles, after: Doubles, jacobian: Doubles, width: int
) -> None:
    """One period of the model. `jacobian` is (nx, width)."""
    m = f.model
    copy(f.values, x, m.nx)
    copy(at(f.values, m.nx), u, m.nu)
    copy(at(f.values, m.nx + m.nu), d, m.nd)
    evaluate(m.dynamics, f.values, f.slopes, width)
    for i in range(m.nx):
        after[i] = f.values[m.dynamics.results[i]]
        copy(at(jacobian, i * width), at(f.slopes, m.dynamics.results[i] * width), width)

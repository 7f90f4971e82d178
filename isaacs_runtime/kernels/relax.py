"""Linear bounds on each nonlinear operation over a range of its arguments."""

from __future__ import annotations

import math

import numpy as np

from ..layout import C
from .lanes import HUGE_SIZE, clip, least, most
from .memory import Doubles, inlined, kernel
from .program import unary

# Two slopes, offset, remainder, low and high. On the range, the result is within the remainder of
# offset + slopes . arguments, and in [low, high]. An infinite remainder marks a pole or a domain's edge.
Relaxation = tuple[float, float, float, float, float, float]
NO_RELAXATION = 0.0, 0.0, 0.0, math.inf, -math.inf, math.inf


@inlined
def between(slope: float, under: float, over: float, low: float, high: float) -> Relaxation:
    """From bounds on the residual f(x) - slope x."""
    return slope, 0.0, (under + over) / 2, (over - under) / 2, low, high


@inlined
def relax_product(a0: float, a1: float, b0: float, b1: float) -> Relaxation:
    """a b = q a + p b - p q + (a - p)(b - q), and the last term is at most the product of the half
    widths."""
    p, q = (a0 + a1) / 2, (b0 + b1) / 2
    low = least(least(a0 * b0, a0 * b1), least(a1 * b0, a1 * b1))
    high = most(most(a0 * b0, a0 * b1), most(a1 * b0, a1 * b1))
    return q, p, -p * q, (a1 - a0) * (b1 - b0) / 4, low, high


@kernel
def relax_atan2(y0: float, y1: float, x0: float, x1: float) -> Relaxation:
    """Off the cut along the negative x axis, the Hessian's norm is 1 / (x^2 + y^2)."""
    if x0 <= 0 and y0 <= 0 and y1 >= 0:
        return NO_RELAXATION
    y, x = (y0 + y1) / 2, (x0 + x1) / 2
    square, nearest = x * x + y * y, clip(0.0, x0, x1) ** 2 + clip(0.0, y0, y1) ** 2
    remainder = ((x1 - x0) ** 2 + (y1 - y0) ** 2) / (8 * nearest)
    return x / square, -y / square, math.atan2(y, x), remainder, -math.pi, math.pi


@kernel
def relax_clip(x0: float, x1: float, limits: Doubles) -> Relaxation:
    """The residual from the secant is piecewise linear, so its extremes are at the ends and the kinks."""
    y0, y1 = clip(x0, limits[0], limits[1]), clip(x1, limits[0], limits[1])
    slope = (y1 - y0) / (x1 - x0) if y1 > y0 else 0.0
    under = over = y0 - slope * x0
    for side in range(2):
        if x0 < limits[side] < x1:
            residual = limits[side] * (1 - slope)
            under, over = least(under, residual), most(over, residual)
    return between(slope, under, over, y0, y1)


@kernel
def relax_step(x0: float, x1: float) -> Relaxation:
    """No line is nearer than a half to both sides of the jump, so a level one is as good as any."""
    y0, y1 = 1.0 if x0 > 0 else 0.0, 1.0 if x1 > 0 else 0.0
    return between(0.0, y0, y1, y0, y1)


@kernel
def relax_curved(op: int, x0: float, x1: float, constants: Doubles, last: Doubles) -> Relaxation:
    """Powers, exp and log are convex or concave on the range, so the residual from the tangent at its
    middle has its extremes there and at the ends."""
    p, x = constants[0], (x0 + x1) / 2
    whole, spans_zero = op == C.OP_POWER and p == np.floor(p), x0 <= 0 <= x1
    if op != C.OP_EXP and (p < 0 and spans_zero if whole else x0 <= 0):
        return NO_RELAXATION
    y, slope = unary(op, x, constants, last)
    y0, y1 = unary(op, x0, constants, last)[0], unary(op, x1, constants, last)[0]
    middle, left, right = y - slope * x, y0 - slope * x0, y1 - slope * x1
    if not abs(middle) + abs(left) + abs(right) < HUGE_SIZE:
        return NO_RELAXATION
    under, over = least(middle, least(left, right)), most(middle, most(left, right))
    return between(slope, under, over, 0.0 if whole and spans_zero else least(y0, y1), most(y0, y1))


@inlined
def relax_smooth(op: int, x0: float, x1: float, constants: Doubles, last: Doubles) -> Relaxation:
    """Taylor's theorem at the middle of the range, to fourth order in t = x - middle, |t| <= h.

    The square lies in [0, h^2], and |t^3 - 3 h^2 t / 4| <= h^3 / 4.
    """
    x, h, limit = (x0 + x1) / 2, (x1 - x0) / 2, 1.0
    y, first = unary(op, x, constants, last)
    if op == C.OP_TAN:
        # tan h <= h / (1 - h^2 / 2), and the addition formula then bounds |tan| on the range.
        step = h / (1 - h * h / 2)
        if not (h < 1.4 and abs(y) * step < 0.999):
            return NO_RELAXATION
        limit = (abs(y) + step) / (1 - abs(y) * step)
        second, third = 2 * y * first, 2 * first * (1 + 3 * y * y)
        fourth = 8 * limit * (1 + limit * limit) * (2 + 3 * limit * limit)
    elif op == C.OP_ATAN:
        second, third = -2 * x * first * first, (6 * x * x - 2) * first * first * first
        fourth, limit = 4.67, math.pi / 2
    elif op == C.OP_TANH:
        second, third, fourth = -2 * y * first, 2 * first * (3 * y * y - 1), 4.09
    else:
        second, third, fourth = -y, -first, 1.0
    slope, bend = first + third * h * h / 8, second * h * h / 4
    remainder = abs(bend) + (abs(third) + fourth * h) * h * h * h * (1 / 24)
    if remainder > limit:
        return between(0.0, -limit, limit, -limit, limit)
    return slope, 0.0, y + bend - slope * x, remainder, -limit, limit

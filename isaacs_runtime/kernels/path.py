"""How far the path within one period can stray from the chord between its two samples.

A curve whose second derivative lies in [a, b] is within [-max(b, 0), -min(a, 0)] T^2 / 8 of its chord.
One whose first derivative stays in a range of width w is within w T / 4. At the share t of the period,
either bound shrinks by 4 t (1 - t). Both derivatives come from running the rates over plain intervals.
"""

from __future__ import annotations

import math

import numpy as np

from ..layout import C
from .enclose import HIGH, LOW, tighten
from .lanes import HUGE_SIZE, ROUNDING, clip, copy, least, most
from .memory import Doubles, Filter, Ints, Program, at, inlined, kernel, local_doubles
from .program import unary
from .relax import relax_atan2
from .trigonometry import tangent

SLOPE, RATE = C.RANGE_SLOPE, C.RANGE_RATE
MOST_GUESSES, MOST_PIECES = 12, 64


@kernel
def range_of(f: Filter, value: int) -> Doubles:
    return at(f.ranges, value * C.RANGE_FIELDS)


@inlined
def product_of(a0: float, a1: float, b: Doubles) -> tuple[float, float]:
    """[a0, a1] b, rounded outwards."""
    low = least(least(a0 * b[0], a0 * b[1]), least(a1 * b[0], a1 * b[1]))
    high = most(most(a0 * b[0], a0 * b[1]), most(a1 * b[0], a1 * b[1]))
    allowance = ROUNDING * (abs(low) + abs(high))
    return low - allowance, high + allowance


@inlined
def add_product(total: Doubles, a0: float, a1: float, b: Doubles) -> None:
    (low, high), allowance = product_of(a0, a1, b), ROUNDING * (abs(total[0]) + abs(total[1]))
    total[0] += low - allowance
    total[1] += high + allowance


@inlined
def sum_of(p: Program, node: Ints, offset: float, pairs: Doubles) -> tuple[float, float]:
    """A linear node over intervals, rounded outwards."""
    low, high, size = offset, offset, abs(offset)
    for term in range(node[1], node[2]):
        pair, weight = at(pairs, p.sources[term] * C.RANGE_FIELDS), p.weights[term]
        first, second = weight * pair[0], weight * pair[1]
        low += least(first, second)
        high += most(first, second)
        size += abs(first) + abs(second)
    return low - ROUNDING * size, high + ROUNDING * size


@kernel
def add_multiple(total: Doubles, weight: float, b: Doubles) -> None:
    """total += weight b, rounded outwards."""
    first, second = weight * b[0], weight * b[1]
    allowance = ROUNDING * (abs(first) + abs(second) + abs(total[0]) + abs(total[1]))
    total[0] += least(first, second) - allowance
    total[1] += most(first, second) + allowance


@kernel
def bound_tangent(x0: float, x1: float, out: Doubles) -> bool:
    """By the addition formula from the middle, with tan h <= h / (1 - h^2 / 2). False near a pole."""
    y, h = tangent((x0 + x1) / 2), (x1 - x0) / 2 + ROUNDING * (1 + abs(x0) + abs(x1))
    step = h / (1 - h * h / 2)
    if not (h < 1.4 and abs(y) * step < 0.999):
        return False
    out[0], out[1] = (y - step) / (1 + y * step), (y + step) / (1 - y * step)
    out[SLOPE], out[SLOPE + 1] = 1 + clip(0.0, out[0], out[1]) ** 2, 1 + most(-out[0], out[1]) ** 2
    return True


@inlined
def bound_unary(
    op: int, x0: float, x1: float, constants: Doubles, last: Doubles, out: Doubles
) -> bool:
    """The ranges of a function and of its slope on [x0, x1]. False at a pole or outside its domain.

    A sine is y cos t + y' sin t, at t from the middle. Every other function, and its slope, is
    monotone on each side of zero.
    """
    if op == C.OP_CLIP:
        out[0], out[1] = clip(x0, constants[0], constants[1]), clip(x1, constants[0], constants[1])
        out[SLOPE] = 1.0 if x0 >= constants[0] and x1 <= constants[1] else 0.0
        out[SLOPE + 1] = 1.0 if x1 > constants[0] and x0 < constants[1] else out[SLOPE]
        return True
    if op == C.OP_SIN or op == C.OP_COS:
        h = (x1 - x0) / 2 + ROUNDING * (1 + abs(x0) + abs(x1))
        y, slope = unary(op, (x0 + x1) / 2, constants, last)
        change, bend = abs(slope) * h + abs(y) * h * h / 2, abs(y) * h + abs(slope) * h * h / 2
        out[0], out[1] = most(y - change, -1.0), least(y + change, 1.0)
        out[SLOPE], out[SLOPE + 1] = most(slope - bend, -1.0), least(slope + bend, 1.0)
        return True
    if op == C.OP_TAN:
        return bound_tangent(x0, x1, out)
    p, spans_zero = constants[0], x0 <= 0 <= x1
    if op == C.OP_POWER and (p < 0 and spans_zero if p == np.floor(p) else x0 <= 0):
        return False
    y0, slope0 = unary(op, x0, constants, last)
    y1, slope1 = unary(op, x1, constants, last)
    if op == C.OP_LOG and x0 <= 0:
        return False
    y, slope = unary(op, 0.0, constants, last) if spans_zero else (y0, slope0)
    out[0], out[1] = least(y, least(y0, y1)), most(y, most(y0, y1))
    out[SLOPE] = least(slope, least(slope0, slope1))
    out[SLOPE + 1] = most(slope, most(slope0, slope1))
    return True


@kernel
def bound_values(f: Filter, trapping: int) -> bool:
    """Bound the values of the rates that `trap_motion` iterates on, or else the others."""
    p, last, size = f.model.rates, local_doubles(), 0.0
    last[0], last[1], last[2] = 0.0, 0.0, 1.0
    for k in range(p.length):
        if f.model.trapping[k] != trapping:
            continue
        node, constants, out = at(p.nodes, 3 * k), at(p.constants, 2 * k), range_of(f, p.inputs + k)
        if node[0] == C.OP_LINEAR:
            out[0], out[1] = sum_of(p, node, constants[0], f.ranges)
        else:
            a, b = range_of(f, node[1]), range_of(f, node[2])
            if node[0] == C.OP_MUL:
                out[0], out[1] = product_of(a[0], a[1], b)
            elif node[0] == C.OP_ATAN2:
                by_a, by_b, offset, remainder, _, _ = relax_atan2(a[0], a[1], b[0], b[1])
                out[0], out[1] = offset - remainder, offset + remainder
                add_multiple(out, by_a, a)
                add_multiple(out, by_b, b)
            elif not bound_unary(node[0], a[0], a[1], constants, last, out):
                return False
        size += abs(out[0]) + abs(out[1])
    return size < HUGE_SIZE


@kernel
def bound_changes(f: Filter) -> None:
    """Bound each value's derivative by time, by the chain rule. Held values do not change.

    A step that may jump has none. No product with its infinite bounds is finite, so every rate that
    reads it is left with the bound from the first derivative.
    """
    p = f.model.rates
    for i in range(p.inputs):
        out = at(range_of(f, i), RATE)
        out[0] = out[1] = 0.0
        if i < f.model.nx:
            copy(out, range_of(f, p.results[i]), 2)
    for k in range(p.length):
        node, own = at(p.nodes, 3 * k), range_of(f, p.inputs + k)
        out = at(own, RATE)
        if node[0] == C.OP_LINEAR:
            out[0], out[1] = sum_of(p, node, 0.0, at(f.ranges, RATE))
            continue
        a, b = range_of(f, node[1]), range_of(f, node[2])
        if node[0] == C.OP_MUL:
            out[0], out[1] = product_of(a[0], a[1], at(b, RATE))
            add_product(out, b[0], b[1], at(a, RATE))
        elif node[0] == C.OP_ATAN2:  # neither slope exceeds one over the distance from the origin
            steepest = 1 / math.sqrt(clip(0.0, a[0], a[1]) ** 2 + clip(0.0, b[0], b[1]) ** 2)
            out[0], out[1] = product_of(-steepest, steepest, at(a, RATE))
            add_product(out, -steepest, steepest, at(b, RATE))
        elif node[0] == C.OP_STEP:
            jumps = own[0] < own[1] and not (a[RATE] == 0 and a[RATE + 1] == 0)
            out[0], out[1] = (-math.inf, math.inf) if jumps else (0.0, 0.0)
        else:
            out[0], out[1] = product_of(own[SLOPE], own[SLOPE + 1], at(a, RATE))


@kernel
def trap_motion(f: Filter, start: Doubles, duration: float) -> bool:
    """Bound the rates of all that starts in a box, given as pairs, for `duration`.

    Guess a box. If the start, moved at any of the rates in that box for any part of the duration,
    stays inside it, then no solution can leave it (Picard). A state that no rate reads needs no box.
    """
    m = f.model
    for i in range(m.nx):
        copy(range_of(f, i), at(start, 2 * i), 2)
    reach = local_doubles()
    for _ in range(MOST_GUESSES):
        if not bound_values(f, 1):
            return False
        trapped = True
        for i in range(m.nx):
            if not m.rated[i]:
                continue
            guess, rate = range_of(f, i), range_of(f, m.rates.results[i])
            reach[2 * i], reach[2 * i + 1] = least(rate[0], 0.0), most(rate[1], 0.0)
            trapped &= (
                start[2 * i] + duration * reach[2 * i] >= guess[0]
                and start[2 * i + 1] + duration * reach[2 * i + 1] <= guess[1]
            )
        if trapped:
            return bound_values(f, 0)
        for i in range(m.nx):
            if not m.rated[i]:
                continue
            guess, extra = range_of(f, i), (reach[2 * i + 1] - reach[2 * i]) / 16
            guess[0] = start[2 * i] + duration * (reach[2 * i] - extra)
            guess[1] = start[2 * i + 1] + duration * (reach[2 * i + 1] + extra)
    return False


@kernel
def bound_sag(f: Filter, lower: Doubles, upper: Doubles, pieces: int) -> bool:
    """Fill `sag` and `turned` for paths that start in a box, taking the period in equal pieces."""
    m, start, speeds = f.model, local_doubles(), local_doubles()
    for i in range(m.nx):
        start[2 * i], start[2 * i + 1] = lower[i], upper[i]
        speeds[2 * i], speeds[2 * i + 1] = math.inf, -math.inf
        f.sag[2 * i] = f.sag[2 * i + 1] = 0.0
    for _ in range(pieces):
        if not trap_motion(f, start, m.period / pieces):
            return False
        bound_changes(f)
        for i in range(m.nx):
            rate = range_of(f, m.rates.results[i])
            steep = not abs(rate[RATE]) + abs(rate[RATE + 1]) < HUGE_SIZE
            scale = -m.period * m.period / 8
            f.sag[2 * i] = -math.inf if steep else least(f.sag[2 * i], scale * rate[RATE + 1])
            f.sag[2 * i + 1] = math.inf if steep else most(f.sag[2 * i + 1], scale * rate[RATE])
            speeds[2 * i] = least(speeds[2 * i], rate[0])
            speeds[2 * i + 1] = most(speeds[2 * i + 1], rate[1])
            add_multiple(at(start, 2 * i), m.period / pieces, rate)
    for i in range(m.nx):
        widest = (speeds[2 * i + 1] - speeds[2 * i]) * m.period / 4
        f.sag[2 * i], f.sag[2 * i + 1] = (
            most(f.sag[2 * i], -widest),
            least(f.sag[2 * i + 1], widest),
        )
    # In one piece the box also holds the stages of RK4, so the samples differ by such a rate.
    i = m.pose_heading
    known = i >= 0 and pieces == 1
    f.turned = most(-speeds[2 * i], speeds[2 * i + 1]) * m.period if known else math.inf
    return True


@kernel
def bound_path(f: Filter, lower: Doubles, upper: Doubles) -> bool:
    """Bound the sag of the period whose dynamics were just enclosed. Stiff rates take more pieces."""
    m = f.model
    for i in range(m.nx, m.rates.inputs):
        form, held = tighten(f, m.dynamics, m.dynamics.results[i]), range_of(f, i)
        held[0], held[1] = form[LOW], form[HIGH]
    pieces = 1
    while pieces <= MOST_PIECES:
        if bound_sag(f, lower, upper, pieces):
            return True
        pieces *= 4
    return False


@kernel
def span_path(f: Filter, lower: Doubles, upper: Doubles) -> None:
    """Put a box around the path into `span`. The next sample's bounds follow the given ones.

    A state that ends the period at a limit may have got there at once, so it can lead its chord by
    all the way that it had to go.
    """
    m = f.model
    f.sweep.abrupt = 0
    for i in range(m.nx):
        low, high = m.state_limits[2 * i], m.state_limits[2 * i + 1]
        if i == m.pose_x or i == m.pose_y or i == m.pose_heading:
            f.sweep.abrupt |= lower[m.nz + i] <= low or upper[m.nz + i] >= high
        if lower[m.nz + i] <= low:
            f.sag[2 * i] -= most(upper[i] - low, 0.0)
        if upper[m.nz + i] >= high:
            f.sag[2 * i + 1] += most(high - lower[i], 0.0)
        f.span[i] = most(least(lower[i], lower[m.nz + i]) + f.sag[2 * i], low)
        f.span[m.nx + i] = least(most(upper[i], upper[m.nz + i]) + f.sag[2 * i + 1], high)
        if i == m.pose_heading:
            f.turned = least(f.turned, most(upper[m.nz + i] - lower[i], upper[i] - lower[m.nz + i]))

"""A program over enclosures: affine forms in the program's inputs, with an interval beside each."""

from __future__ import annotations

import math

from ..layout import C
from .lanes import (
    HUGE_SIZE,
    ROUNDING,
    clip,
    combine,
    least,
    mix,
    mix_two,
    most,
    padded,
    scale_row,
)
from .memory import Doubles, Filter, Ints, Program, at, inlined, kernel, local_doubles
from .program import start_slopes
from .relax import (
    Relaxation,
    between,
    relax_atan2,
    relax_clip,
    relax_curved,
    relax_product,
    relax_smooth,
    relax_step,
)

CENTRE, ERROR, LOW, HIGH = C.FORM_CENTRE, C.FORM_ERROR, C.FORM_LOW, C.FORM_HIGH
SIZE, LOOSE = C.FORM_SIZE, C.FORM_LOOSE


@kernel
def form_of(f: Filter, value: int) -> Doubles:
    return at(f.forms, value * C.FORM_FIELDS)


@inlined
def set_input(form: Doubles, centre: float, radius: float, low: float, high: float) -> float:
    """An input is its own affine form, within both its radius and [low, high]. Returns its size."""
    size = abs(centre) + radius
    form[CENTRE], form[SIZE], form[ERROR], form[LOOSE] = centre, size, ROUNDING * size, 0.0
    form[LOW] = most(low, centre - radius) - ROUNDING * size
    form[HIGH] = least(high, centre + radius) + ROUNDING * size
    return size


@kernel
def narrow_to(form: Doubles, low: float, high: float) -> None:
    """Intersect a form's interval with other bounds that hold, allowing for their rounding."""
    allowance = ROUNDING * form[SIZE]
    form[LOW], form[HIGH] = most(form[LOW], low - allowance), least(form[HIGH], high + allowance)


@kernel
def range_over_states(f: Filter, slopes: Doubles) -> tuple[float, float]:
    """The range of slopes . (x - centre) over a period or a box.

    On a chord a linear function is extreme at an end, and the path is within `sag` of its chord.
    """
    m, low, high = f.model, 0.0, 0.0
    if f.region == C.REGION_PERIOD:
        shift, now = 0.0, combine(f.spare, f.generators, m.columns, slopes, m.nx)
        before = combine(f.spare, f.last_generators, m.columns, slopes, m.nx)
        for i in range(m.nx):
            shift += slopes[i] * (f.last_centre[i] - f.centre[i])
        low, high = least(-now, shift - before), most(now, shift + before)
    for i in range(m.nx):
        if f.region == C.REGION_PERIOD:
            under, over = f.sag[2 * i], f.sag[2 * i + 1]
        else:
            under, over = form_of(f, i)[LOW] - f.centre[i], form_of(f, i)[HIGH] - f.centre[i]
        low += least(slopes[i] * under, slopes[i] * over)
        high += most(slopes[i] * under, slopes[i] * over)
    return low, high


@kernel
def reach_over_zonotope(f: Filter, slopes: Doubles, inputs: int) -> float:
    """The greatest slopes . (inputs - their centres), over the zonotope and the disturbances."""
    m = f.model
    rows = m.nx + m.nu if inputs > m.nx else m.nx
    reach = combine(f.spare, f.generators, m.columns, slopes, rows)
    for k in range(inputs - rows):
        reach += abs(slopes[rows + k]) * m.disturbance[k]
    return reach


@kernel
def tighten(f: Filter, p: Program, value: int) -> Doubles:
    """Narrow a value's interval to the exact range of its form over the region."""
    form = form_of(f, value)
    if form[LOOSE] == 0:
        return form
    slopes = at(f.slopes, value * padded(p.inputs))
    if f.region == C.REGION_ZONOTOPE:
        high = reach_over_zonotope(f, slopes, p.inputs)
        low = -high
    else:
        low, high = range_over_states(f, slopes)
    narrow_to(form, form[CENTRE] + low - form[ERROR], form[CENTRE] + high + form[ERROR])
    form[LOOSE] = 0.0
    return form


@inlined
def set_form(
    form: Doubles, centre: float, error: float, size: float, low: float, high: float
) -> None:
    """Each bound gets the allowance for the rounding of all that went into it."""
    allowance = ROUNDING * size
    form[CENTRE], form[ERROR], form[SIZE] = centre, error + allowance, size
    form[LOW], form[HIGH] = low - allowance, high + allowance


@inlined
def set_sum(
    forms: Doubles, form: Doubles, offset: float, sources: Ints, weights: Doubles, count: int
) -> None:
    """form = offset + the sum of weights[k] forms[sources[k]]."""
    centre, error, size, ends, spread = offset, 0.0, abs(offset), 0.0, 0.0
    for k in range(count):
        term, weight, gain = at(forms, sources[k] * C.FORM_FIELDS), weights[k], abs(weights[k])
        centre += weight * term[CENTRE]
        error += gain * term[ERROR]
        size += gain * term[SIZE]
        ends += weight * (term[HIGH] + term[LOW])
        spread += gain * (term[HIGH] - term[LOW])
    middle = offset + ends / 2
    set_form(form, centre, error, size, middle - spread / 2, middle + spread / 2)
    form[LOOSE] = forms[sources[0] * C.FORM_FIELDS + LOOSE] if count == 1 else count


@inlined
def set_unary(form: Doubles, a: Doubles, r: Relaxation, ranged: bool) -> None:
    """form = a line in `a`, give or take the remainder. A `ranged` relaxation knows its exact range."""
    slope, _, offset, remainder, low, high = r
    gain = abs(slope)
    if not ranged:
        middle = offset + slope * (a[HIGH] + a[LOW]) / 2
        half = remainder + gain * (a[HIGH] - a[LOW]) / 2
        low, high = most(middle - half, low), least(middle + half, high)
    size = abs(offset) + remainder + gain * a[SIZE]
    set_form(form, offset + slope * a[CENTRE], remainder + gain * a[ERROR], size, low, high)
    form[LOOSE] = a[LOOSE]


@inlined
def set_binary(form: Doubles, a: Doubles, b: Doubles, r: Relaxation, ranged: bool) -> None:
    """The same for a plane in `a` and `b`."""
    p, q, offset, remainder, low, high = r
    if not ranged:
        middle = offset + (p * (a[HIGH] + a[LOW]) + q * (b[HIGH] + b[LOW])) / 2
        half = remainder + (abs(p) * (a[HIGH] - a[LOW]) + abs(q) * (b[HIGH] - b[LOW])) / 2
        low, high = most(middle - half, low), least(middle + half, high)
    size = abs(offset) + remainder + abs(p) * a[SIZE] + abs(q) * b[SIZE]
    error = remainder + abs(p) * a[ERROR] + abs(q) * b[ERROR]
    set_form(form, offset + p * a[CENTRE] + q * b[CENTRE], error, size, low, high)
    form[LOOSE] = 1.0


@inlined
def relax_binary(op: int, a0: float, a1: float, b0: float, b1: float) -> Relaxation:
    return relax_product(a0, a1, b0, b1) if op == C.OP_MUL else relax_atan2(a0, a1, b0, b1)


@inlined
def relax_unary(op: int, low: float, high: float, constants: Doubles, last: Doubles) -> Relaxation:
    if op >= C.OP_SIN and op != C.OP_STEP:
        return relax_smooth(op, low, high, constants, last)
    if op == C.OP_CLIP:
        return relax_clip(low, high, constants)
    return (
        relax_step(low, high) if op == C.OP_STEP else relax_curved(op, low, high, constants, last)
    )


@kernel
def linearise(op: int, x: float, y: float, constants: Doubles, last: Doubles) -> Relaxation:
    """For the paper's tube: the tangent at the centre, with no remainder, and a clip that only shifts."""
    if op == C.OP_CLIP:
        shift = clip(x, constants[0], constants[1]) - x
        r = between(1.0, shift, shift, 0.0, 0.0)
    elif op <= C.OP_ATAN2:
        r = relax_binary(op, x, x, y, y)
    else:
        r = relax_unary(op, x, x, constants, last)
    return r[0], r[1], r[2], r[3], -math.inf, math.inf


@inlined
def enclose_nodes(f: Filter, p: Program, forms: Doubles, slopes: Doubles, width: int) -> bool:
    """Sums are exact. Any other node becomes a line and a remainder, over the range of its arguments."""
    last, size, inputs, nodes, omit = local_doubles(), 0.0, p.inputs, p.nodes, f.model.omit
    last[0], last[1], last[2] = 0.0, 0.0, 1.0
    for k in range(p.length):
        op, first, second = nodes[3 * k], nodes[3 * k + 1], nodes[3 * k + 2]
        form, row = at(forms, (inputs + k) * C.FORM_FIELDS), at(slopes, (inputs + k) * width)
        constants = at(p.constants, 2 * k)
        if op == C.OP_LINEAR:
            sources, weights = at(p.sources, first), at(p.weights, first)
            set_sum(forms, form, constants[0], sources, weights, second - first)
            mix(row, slopes, width, sources, weights, second - first)
            size += form[SIZE]
            continue
        a, b = at(forms, first * C.FORM_FIELDS), at(forms, second * C.FORM_FIELDS)
        idle = op == C.OP_CLIP and a[LOW] >= constants[0] and a[HIGH] <= constants[1]
        if a[LOOSE] != 0 and not idle:
            tighten(f, p, first)
        omitted = omit != 0 and omit & (C.OMIT_CLIPS if op == C.OP_CLIP else C.OMIT_REMAINDER) != 0
        if op <= C.OP_ATAN2:
            if b[LOOSE] != 0:
                tighten(f, p, second)
            if omitted:
                r = linearise(op, a[CENTRE], b[CENTRE], constants, last)
            else:
                r = relax_binary(op, a[LOW], a[HIGH], b[LOW], b[HIGH])
            set_binary(form, a, b, r, op == C.OP_MUL and not omitted)
            mix_two(row, at(slopes, first * width), r[0], at(slopes, second * width), r[1], width)
        else:
            if omitted:
                r = linearise(op, a[CENTRE], a[CENTRE], constants, last)
            elif idle:
                r = between(1.0, 0.0, 0.0, a[LOW], a[HIGH])
            else:
                r = relax_unary(op, a[LOW], a[HIGH], constants, last)
            set_unary(form, a, r, op < C.OP_SIN and not omitted)
            scale_row(row, r[0], at(slopes, first * width), width)
        size += form[SIZE]
    return size < HUGE_SIZE


@kernel
def start_forms(f: Filter, inputs: int, lower: Doubles, upper: Doubles) -> bool:
    m, forms, centre, size = f.model, f.forms, f.centre, 0.0
    nx, nu, boxed = m.nx, m.nu, f.region != C.REGION_ZONOTOPE
    for i in range(nx):
        radius = abs(lower[i] - centre[i]) + abs(upper[i] - centre[i]) if boxed else f.radius[i]
        size += set_input(at(forms, i * C.FORM_FIELDS), centre[i], radius, lower[i], upper[i])
    for i in range(nx, inputs):
        middle, radius = (
            (centre[i], f.radius[i]) if i < nx + nu else (0.0, m.disturbance[i - nx - nu])
        )
        size += set_input(at(forms, i * C.FORM_FIELDS), middle, radius, -math.inf, math.inf)
    return size < HUGE_SIZE


@kernel
def enclose(f: Filter, p: Program, lower: Doubles, upper: Doubles) -> bool:
    """Enclose every value of a program over the region, whose states also lie in [lower, upper].

    False at a pole, outside a domain and on overflow.
    """
    width = padded(p.inputs)
    start_slopes(f.slopes, p.inputs, width)
    return start_forms(f, p.inputs, lower, upper) and enclose_nodes(f, p, f.forms, f.slopes, width)

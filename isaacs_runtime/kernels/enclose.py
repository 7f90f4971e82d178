"""A program over enclosures: affine forms in the program's inputs, with an interval beside each."""

from __future__ import annotations

import math

from ..layout import C
from .lanes import HUGE_SIZE, ROUNDING, clear, clip, combine, least, mix, most, padded
from .memory import Doubles, Filter, Ints, Program, at, kernel, local_doubles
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


@kernel
def set_input(form: Doubles, centre: float, radius: float, low: float, high: float) -> None:
    """An input is its own affine form, and lies within both its radius and [low, high]."""
    size = abs(centre) + radius
    form[CENTRE], form[SIZE], form[ERROR], form[LOOSE] = centre, size, ROUNDING * size, 0.0
    form[LOW] = most(low, centre - radius) - ROUNDING * size
    form[HIGH] = least(high, centre + radius) + ROUNDING * size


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
def tighten(f: Filter, p: Program, value: int) -> Doubles:
    """Narrow a value's interval to the exact range of its form over the region and the disturbances."""
    m, form = f.model, form_of(f, value)
    if form[LOOSE] == 0:
        return form
    slopes = at(f.slopes, value * padded(p.inputs))
    if f.region == C.REGION_ZONOTOPE:
        rows = m.nx + m.nu if p.inputs > m.nx else m.nx
        high = combine(f.spare, f.generators, m.columns, slopes, rows)
        for i in range(rows, p.inputs):
            high += abs(slopes[i]) * m.disturbance[i - rows]
        low = -high
    else:
        low, high = range_over_states(f, slopes)
    narrow_to(form, form[CENTRE] + low - form[ERROR], form[CENTRE] + high + form[ERROR])
    form[LOOSE] = 0.0
    return form


@kernel
def set_affine(
    f: Filter,
    value: int,
    width: int,
    offset: float,
    remainder: float,
    sources: Ints,
    weights: Doubles,
    count: int,
) -> Doubles:
    """value = offset + the sum of weights[k] sources[k], give or take the remainder."""
    centre, middle, half, error, size = (
        offset,
        offset,
        remainder,
        remainder,
        abs(offset) + remainder,
    )
    for k in range(count):
        term, weight, gain = form_of(f, sources[k]), weights[k], abs(weights[k])
        centre += weight * term[CENTRE]
        middle += weight * (term[HIGH] + term[LOW]) / 2
        half += gain * (term[HIGH] - term[LOW]) / 2
        error += gain * term[ERROR]
        size += gain * term[SIZE]
    mix(at(f.slopes, value * width), f.slopes, width, sources, weights, count)
    form, allowance = form_of(f, value), ROUNDING * size
    form[CENTRE], form[ERROR], form[SIZE] = centre, error + allowance, size
    form[LOW], form[HIGH] = middle - half - allowance, middle + half + allowance
    form[LOOSE] = count > 1 or (count == 1 and form_of(f, sources[0])[LOOSE] != 0)
    return form


@kernel
def relax(f: Filter, p: Program, k: int, last: Doubles) -> Relaxation:
    """A line and a remainder for node k, over the range of its arguments.

    The paper's tube leaves out the remainder and the clips, and so linearises at the centre alone.
    """
    node, constants = at(p.nodes, 3 * k), at(p.constants, 2 * k)
    op, a = node[0], form_of(f, node[1])
    is_clip = op == C.OP_CLIP
    omitted = f.model.omit & (C.OMIT_CLIPS if is_clip else C.OMIT_REMAINDER)
    if is_clip and (omitted or (a[LOW] >= constants[0] and a[HIGH] <= constants[1])):
        shift = clip(a[CENTRE], constants[0], constants[1]) - a[CENTRE] if omitted else 0.0
        return between(1.0, shift, shift, -math.inf, math.inf)

    low, high = CENTRE if omitted else LOW, CENTRE if omitted else HIGH
    b, a = tighten(f, p, node[2]), tighten(f, p, node[1])
    if op == C.OP_MUL:
        r = relax_product(a[low], a[high], b[low], b[high])
    elif op == C.OP_ATAN2:
        r = relax_atan2(a[low], a[high], b[low], b[high])
    elif is_clip:
        r = relax_clip(a[low], a[high], constants)
    elif op == C.OP_STEP:
        r = relax_step(a[low], a[high])
    elif op < C.OP_SIN:
        r = relax_curved(op, a[low], a[high], constants, last)
    else:
        r = relax_smooth(op, a[low], a[high], constants, last)
    return (r[0], r[1], r[2], r[3], -math.inf, math.inf) if omitted else r


@kernel
def enclose(f: Filter, p: Program, lower: Doubles, upper: Doubles) -> bool:
    """Enclose every value of a program over the region, whose states also lie in [lower, upper].

    False at a pole, outside a domain and on overflow.
    """
    m, inputs, width = f.model, p.inputs, padded(p.inputs)
    clear(f.slopes, inputs * width)
    for i in range(inputs):
        form = form_of(f, i)
        f.slopes[i * width + i] = 1.0
        if i < m.nx:
            radius = f.radius[i]
            if f.region != C.REGION_ZONOTOPE:
                radius = abs(lower[i] - f.centre[i]) + abs(upper[i] - f.centre[i])
            set_input(form, f.centre[i], radius, lower[i], upper[i])
        elif i < m.nx + m.nu:
            set_input(form, f.centre[i], f.radius[i], -math.inf, math.inf)
        else:
            set_input(form, 0.0, m.disturbance[i - m.nx - m.nu], -math.inf, math.inf)
        if not form[SIZE] < HUGE_SIZE:
            return False
    last, local = local_doubles(), local_doubles()
    last[0], last[1], last[2] = 0.0, 0.0, 1.0
    for k in range(p.length):
        node = at(p.nodes, 3 * k)
        if node[0] == C.OP_LINEAR:
            sources, weights = at(p.sources, node[1]), at(p.weights, node[1])
            form = set_affine(
                f, inputs + k, width, p.constants[2 * k], 0.0, sources, weights, node[2] - node[1]
            )
        else:
            local[0], local[1], offset, remainder, low, high = relax(f, p, k, last)
            count = 2 if node[0] <= C.OP_ATAN2 else 1
            form = set_affine(f, inputs + k, width, offset, remainder, at(node, 1), local, count)
            narrow_to(form, low, high)
        if not form[SIZE] < HUGE_SIZE:
            return False
    return True

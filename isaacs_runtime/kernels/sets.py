"""The failure and target sets, against one state or against a region."""

from __future__ import annotations

import math

from ..layout import C
from .bodies import body_margin, has_bodies_to_test
from .collision import clearance, worse
from .enclose import LOW, enclose, form_of, tighten
from .lanes import bounded, wind
from .memory import Doubles, Filter, Program, at, kernel
from .plans import assumed_error
from .program import evaluate_values


@kernel
def evaluate_at(f: Filter, p: Program, x: Doubles) -> None:
    """Run a program of the state alone, with its angles wrapped."""
    for i in range(p.inputs):
        f.values[i] = wind(x[i], 0.0) if f.model.axes[i] else x[i]
    evaluate_values(p, f.values)


@kernel
def state_margin(f: Filter, x: Doubles, time: float, margin: float) -> float:
    """The smaller of `margin` and the safety margin g(x)."""
    p = f.model.constraints
    if not bounded(x, f.model.nx):
        return worse(f, margin, -math.inf, C.HAZARD_NONE, 0)
    evaluate_at(f, p, x)
    for k in range(p.outputs):
        margin = worse(f, margin, f.values[p.results[k]], C.HAZARD_CONSTRAINT, k)
    f.region = C.REGION_STATE
    if has_bodies_to_test(f):
        evaluate_at(f, f.model.placing, x)
        margin = body_margin(f, x, x, time, margin)
    return clearance(f, x, x, time, margin)


@kernel
def seam_margin(f: Filter, lower: Doubles, upper: Doubles, margin: float) -> float:
    """`margin`, unless the bounds of an angle reach a seam of the model, or a quaternion's sign is in doubt.

    Two points of a ball whose radius is under 0.7 of its centre's length are less than a right angle
    apart. So a measurement takes the sign that the tube has.
    """
    for i in range(f.model.nx):
        if f.model.axes[i] == C.AXIS_SEAMED and not (lower[i] > -math.pi and upper[i] < math.pi):
            margin = worse(f, margin, -math.inf, C.HAZARD_SEAM, i)
    for k in range(f.model.quaternion_count):
        first, room = f.model.quaternions[k], 0.0
        for i in range(first, first + 4):
            middle, half = (upper[i] + lower[i]) / 2, (upper[i] - lower[i]) / 2
            room += (0.7 * middle) ** 2 - (half + assumed_error(f, 0, i)) ** 2
        if not room > 0:
            margin = worse(f, margin, -math.inf, C.HAZARD_SEAM, first)
    return margin


@kernel
def constraint_margin(f: Filter, lower: Doubles, upper: Doubles, margin: float) -> float:
    """The smaller of `margin` and a lower bound on the constraints over the region, within a box."""
    p = f.model.constraints
    if p.outputs and not enclose(f, p, lower, upper):
        return worse(f, margin, -math.inf, C.HAZARD_NONE, 0)
    for k in range(p.outputs):
        if form_of(f, p.results[k])[LOW] < margin:
            margin = worse(f, margin, tighten(f, p, p.results[k])[LOW], C.HAZARD_CONSTRAINT, k)
    return seam_margin(f, lower, upper, margin)


@kernel
def tube_margin(f: Filter, lower: Doubles, upper: Doubles, time: float, margin: float) -> float:
    """The smaller of `margin` and a lower bound on g over the zonotope, or the period that led to it."""
    f.region = C.REGION_PERIOD if f.model.between_samples else C.REGION_ZONOTOPE
    if f.model.between_samples:
        lower, upper = f.span, at(f.span, f.model.nx)
    margin = body_margin(f, lower, upper, time, constraint_margin(f, lower, upper, margin))
    return clearance(f, f.centre, f.radius, time, margin)


@kernel
def state_in_target(f: Filter, x: Doubles) -> bool:
    p = f.model.target
    inside = p.outputs > 0
    if inside:
        evaluate_at(f, p, x)
    for k in range(p.outputs):
        inside &= f.values[p.results[k]] >= 0
    return inside


@kernel
def tube_in_target(f: Filter, lower: Doubles, upper: Doubles) -> bool:
    """Whether all of the zonotope is in the target set."""
    p = f.model.target
    f.region = C.REGION_ZONOTOPE
    inside = state_in_target(f, f.centre) and enclose(f, p, lower, upper)
    for k in range(p.outputs):
        inside = inside and tighten(f, p, p.results[k])[LOW] >= 0
    return inside

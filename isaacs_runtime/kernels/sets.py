"""The failure, target and terminal sets, against one state or against the zonotope."""

from __future__ import annotations

import math

from ..layout import C
from .collision import clearance, worse
from .enclose import LOW, enclose, form_of, tighten
from .lanes import bounded, wind
from .memory import Doubles, Filter, Model, Program, kernel, local_doubles
from .program import evaluate


@kernel
def evaluate_at(f: Filter, p: Program, x: Doubles) -> None:
    for i in range(p.inputs):
        f.values[i] = wind(x[i], 0.0) if f.model.axes[i] else x[i]
    evaluate(p, f.values, f.slopes, 0)


@kernel
def state_margin(f: Filter, x: Doubles, time: float, margin: float) -> float:
    p = f.model.constraints
    if not bounded(x, f.model.nx):
        return worse(f, margin, -math.inf, C.HAZARD_NONE, 0)
    evaluate_at(f, p, x)
    for k in range(p.outputs):
        margin = worse(f, margin, f.values[p.results[k]], C.HAZARD_CONSTRAINT, k)
    return clearance(f, x, False, time, margin)


@kernel
def seam_margin(f: Filter, lower: Doubles, upper: Doubles, margin: float) -> float:
    for i in range(f.model.nx):
        if f.model.axes[i] == C.AXIS_SEAMED and not (lower[i] > -math.pi and upper[i] < math.pi):
            margin = worse(f, margin, -math.inf, C.HAZARD_SEAM, i)
    return margin


@kernel
def tube_margin(f: Filter, lower: Doubles, upper: Doubles, time: float, margin: float) -> float:
    p = f.model.constraints
    if not enclose(f, p, lower, upper):
        return worse(f, margin, -math.inf, C.HAZARD_NONE, 0)
    for k in range(p.outputs):
        if form_of(f, p.results[k])[LOW] < margin:
            margin = worse(f, margin, tighten(f, p, p.results[k])[LOW], C.HAZARD_CONSTRAINT, k)
    return clearance(f, f.centre, True, time, seam_margin(f, lower, upper, margin))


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
    p = f.model.target
    inside = state_in_target(f, f.centre) and enclose(f, p, lower, upper)
    for k in range(p.outputs):
        inside = inside and tighten(f, p, p.results[k])[LOW] >= 0
    return inside


@kernel
def fits_terminal(m: Model, lower: Doubles, upper: Doubles, count: int, anchor: Doubles) -> bool:
    terminal = m.terminal
    for i in range(count if terminal.present else 0):
        middle = (lower[i] + upper[i]) / 2
        anchor[i] = middle if terminal.floating[i] else terminal.centre[i]
        if i < m.nx and m.axes[i] == C.AXIS_ANGLE:
            anchor[i] = wind(anchor[i], middle)
        if not (
            lower[i] >= anchor[i] - terminal.radius[i]
            and upper[i] <= anchor[i] + terminal.radius[i]
        ):
            return False
    return terminal.present != 0


@kernel
def terminal_is_safe(f: Filter, anchor: Doubles) -> bool:
    hull, lower, upper = f.model.terminal.hull, local_doubles(), local_doubles()
    centre, radius = f.centre, f.radius
    if f.scene_moves:
        return False
    for i in range(f.model.nx):
        lower[i], upper[i] = anchor[i] - hull[i], anchor[i] + hull[i]
    f.centre, f.radius, f.boxed = anchor, hull, 1
    margin = tube_margin(f, lower, upper, f.clock, 0.0)
    f.centre, f.radius, f.boxed = centre, radius, 0
    return margin >= 0

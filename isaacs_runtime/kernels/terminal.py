"""The terminal set: whether a tube is inside it, whether it is safe, and the tube that it starts.

Whatever starts in the set is back inside after `cycle` steps, and within the hull meanwhile. So a
plan that ends in it, where the hull is safe, is safe for all time.
"""

from __future__ import annotations

import math

from ..layout import C
from .bodies import body_margin
from .collision import clearance
from .lanes import combine, copy, least, most, wind
from .memory import Doubles, Filter, Model, Plan, at, kernel, local_doubles
from .sets import constraint_margin
from .tracking import advance_tube
from .zonotope import start_from_box

SLACK = 1e-6  # of the set's size: room for rounding, wherever it is placed


@kernel
def place_terminal(m: Model, z: Doubles, anchor: Doubles) -> None:
    """Put the set as near to z as it may be."""
    copy(anchor, m.terminal.centre, m.nz + m.nu)
    for i in range(m.nx):
        if m.terminal.places[i] != C.PLACE_FIXED:
            anchor[i] = z[i]
        elif m.axes[i] == C.AXIS_ANGLE:
            anchor[i] = wind(anchor[i], z[i])


@kernel
def near_terminal(m: Model, x: Doubles) -> bool:
    """Whether a state is within the hull, so that a tube around it might end there."""
    if not m.terminal.present:
        return False
    anchor = local_doubles()
    place_terminal(m, x, anchor)
    near = True
    for i in range(m.nx):
        near &= abs(x[i] - anchor[i]) <= m.terminal.hull[i]
    return near


@kernel
def terminal_reach(f: Filter, lower: Doubles, upper: Doubles, anchor: Doubles, cut: float) -> float:
    """How far out in the set the zonotope reaches, where 1 is its edge. It gives up beyond `cut`."""
    m, reach = f.model, 0.0
    for r in range(m.terminal.rows):
        row, shift, boxed = at(m.terminal.frame, r * m.nz), 0.0, 0.0
        for i in range(m.nz):
            shift += row[i] * (f.centre[i] - anchor[i])
            boxed += abs(row[i]) * most(upper[i] - anchor[i], anchor[i] - lower[i])
        if not boxed <= reach:
            exact = abs(shift) + combine(f.spare, f.generators, m.columns, row, m.nz)
            reach = most(reach, least(exact, boxed))
        if not reach <= cut:
            break
    return reach


@kernel
def terminal_margin(
    f: Filter, lower: Doubles, upper: Doubles, anchor: Doubles, time: float, of_tube: bool
) -> float:
    """The hull's margin or 0, whichever is less, from `time` on for ever, for a tube with these bounds.

    The bounds may cut into the zonotope `of_tube`, on which a second proof tests a parked footprint. So
    that footprint is tested here over the zonotope's own box. All else is enclosed about the hull's own
    middle, so that a second proof repeats the first wherever the robot is by then.
    """
    m, low, high = f.model, local_doubles(), local_doubles()
    middle, radius, centre = local_doubles(), local_doubles(), local_doubles()
    copy(centre, f.centre, m.nx)
    for i in range(m.nx):
        still = m.terminal.places[i] == C.PLACE_STILL
        low[i] = (lower[i] if still else anchor[i]) - m.terminal.hull[i]
        high[i] = (upper[i] if still else anchor[i]) + m.terminal.hull[i]
        middle[i], radius[i] = (low[i] + high[i]) / 2, (high[i] - low[i]) / 2
        f.centre[i] = middle[i]
        if of_tube and still and m.terminal.parked:
            middle[i], radius[i] = centre[i], f.radius[i] + m.terminal.hull[i]
    f.region = C.REGION_BOX
    margin = body_margin(f, low, high, time, constraint_margin(f, low, high, 0.0))
    copy(f.centre, centre, m.nx)
    return clearance(f, middle, radius, time, margin)


@kernel
def start_from_terminal(f: Filter, anchor: Doubles) -> None:
    """Make the zonotope the whole set, with its bounds in `boxes`."""
    m = f.model
    start_from_box(f, anchor, anchor)
    for i in range(m.nz):
        for k in range(m.nz):
            f.generators[i * m.columns + k] = m.terminal.edges[i * m.nz + k] * (1 + SLACK)
            f.radius[i] += abs(f.generators[i * m.columns + k])
        f.boxes[i], f.boxes[2 * m.nz + i] = anchor[i] - f.radius[i], anchor[i] + f.radius[i]


@kernel
def advance_terminal(f: Filter, anchor: Doubles, with_path: bool) -> bool:
    """Move the zonotope and `boxes` on by a period of the terminal law."""
    m, terminal = f.model, f.model.terminal
    lower, upper, controls = f.boxes, at(f.boxes, 2 * m.nz), at(anchor, m.nx)
    if not advance_tube(
        f, anchor, controls, terminal.gains, terminal.errors, lower, upper, with_path
    ):
        return False
    copy(lower, at(lower, m.nz), m.nz)
    copy(upper, at(upper, m.nz), m.nz)
    return True


@kernel
def find_cycle(f: Filter, plan: Plan) -> None:
    """Grow a tube from the whole set until it is back inside, for at most `cycle` steps.

    The plan gets that number of steps, or 0, the hull as its first upper bounds, and as its margin
    how near the tube came to fitting.
    """
    m, anchor = f.model, f.model.terminal.centre
    lower, upper, path = f.boxes, at(f.boxes, 2 * m.nz), m.between_samples != 0
    start_from_terminal(f, anchor)
    copy(plan.upper, f.radius, m.nx)
    plan.steps, plan.margin = 0, -math.inf
    for t in range(1, m.terminal.cycle + 1):
        if not advance_terminal(f, anchor, path):
            return
        for i in range(m.nx):
            low, high = (f.span[i], f.span[m.nx + i]) if path else (lower[i], upper[i])
            plan.upper[i] = most(plan.upper[i], most(anchor[i] - low, high - anchor[i]))
        reach = terminal_reach(f, lower, upper, anchor, 1 - plan.margin)
        plan.margin = most(plan.margin, 1 - reach)
        if plan.margin >= SLACK:
            plan.steps = t
            return

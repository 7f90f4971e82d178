"""Whether a robot that is parked somewhere could drive on. It is a preference, and no part of the proof.

A car that cannot reverse is safe with its nose at a wall, and of no further use.
"""

from __future__ import annotations

import math

from ..layout import C
from .lanes import clip, copy, most
from .memory import Doubles, Filter, Plan, at, kernel, local_doubles
from .program import advance
from .sets import state_margin
from .terminal import near_terminal
from .ways import act, is_braked

DISTANCE = 2.5  # in reaches of the footprint: for a car, about a quarter turn at full lock
MOST_CONTROLS = 3


@kernel
def drive_off(f: Filter, start: Doubles, u: Doubles, time: float, margin: float) -> float:
    """The least margin on the way, if a control that is held takes the robot the whole distance."""
    m, x = f.model, local_doubles()
    left = DISTANCE * (m.reach + m.footprint[C.SHAPE_RADIUS])
    copy(x, start, m.nx)
    for _ in range(2 * m.steps):
        px, py = x[m.pose_x], x[m.pose_y]
        advance(f, x, u, f.calm, x)
        moved = math.sqrt((x[m.pose_x] - px) ** 2 + (x[m.pose_y] - py) ** 2)
        left, margin = left - moved, state_margin(f, x, time, margin)
        if left <= 0:
            return margin
    return -math.inf


@kernel
def room_onward(f: Filter, x: Doubles, time: float) -> float:
    """Zero where some control drives off with room for the error, and else by how much all fall short.

    Each control is tried at its limits and at its middle, unless that leaves the robot standing.
    """
    m, u, best = f.model, local_doubles(), -math.inf
    ample = (
        2 * most(f.error[m.pose_x], f.error[m.pose_y]) + (m.reach + m.footprint[C.SHAPE_RADIUS]) / 5
    )
    needed = clip(state_margin(f, x, time, 2 * ample) / 2, 0.4 * ample, ample)
    for choice in range(3**m.nu):
        digits, braking = choice, True
        for j in range(m.nu):
            low, high = m.control_limits[2 * j], m.control_limits[2 * j + 1]
            u[j] = low + (high - low) * ((digits + 1) % 3) / 2
            braking &= m.brakes[j] == 0 or u[j] == m.rest[j] or u[j] == 0
            digits //= 3
        if best < needed and not braking:
            best = most(best, drive_off(f, x, u, time, needed))
    return best - needed


@kernel
def best_room(f: Filter) -> float:
    """The most room that any way out would leave, if it began now."""
    m, x, u, best = f.model, local_doubles(), local_doubles(), -math.inf
    for way in range(m.way_count):
        copy(x, f.measured, m.nx)
        for t in range(m.steps if is_braked(m, way) else 0):
            time = f.clock.age + t * m.period
            if t >= m.delay:
                act(f, way, x, time, u)
            advance(f, x, u if t >= m.delay else at(f.pending, t * m.nu), f.calm, x)
            if t >= m.delay and near_terminal(m, x):
                best = most(best, room_onward(f, x, time))
                break
    return best


@kernel
def strands(f: Filter, plan: Plan) -> bool:
    """Whether a plan parks the robot where it could not drive on, and a way out would do better."""
    m = f.model
    if not (f.choosy and m.terminal.parked and plan.ending == C.ENDING_TERMINAL):
        return False
    if m.pose_x < 0 or m.nu > MOST_CONTROLS or m.parking_room:  # it can back away: see `parking`
        return False
    room = room_onward(f, at(plan.states, plan.steps * m.nx), f.clock.age + plan.steps * m.period)
    return room < 0 and room < best_room(f) - 1e-4

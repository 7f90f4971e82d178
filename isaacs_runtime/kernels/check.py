"""The check of one control: roll out, solve LQR, grow the tube and test it."""

from __future__ import annotations

import math

from ..layout import C
from .budget import affords_check, whole_check
from .easing import damp_margin
from .halting import halts_badly, may_be_stuck, persists
from .lanes import copy, least, most
from .lqr import solve_lqr
from .memory import Doubles, Filter, Plan, at, kernel
from .onward import strands
from .parking import leaves_room
from .plans import assumed_error, refuse, trial_plan
from .rollout import roll_out, settled_after
from .scan_clearance import forget_patches
from .tube import grow_tube
from .ways import can_serve, clip_control, is_variant


@kernel
def start_plan(f: Filter, plan: Plan, control: Doubles, way: int) -> None:
    """Begin a plan at the measurement: its first box, the controls in flight, and then `control`."""
    m = f.model
    plan.steps, plan.rolled, plan.ending, plan.way, plan.margin = 0, 0, 0, way, -math.inf
    forget_patches(f, plan)
    copy(plan.states, f.measured, m.nx)
    copy(plan.controls, f.pending, m.nz - m.nx)
    clip_control(m, at(plan.controls, m.nz - m.nx), control)
    copy(plan.lower, f.measured, m.nz)
    copy(plan.upper, f.measured, m.nz)
    for i in range(m.nx):
        plan.lower[i] = most(f.measured[i] - f.error[i], m.state_limits[2 * i])
        plan.upper[i] = least(f.measured[i] + f.error[i], m.state_limits[2 * i + 1])
        for t in range(m.steps):
            plan.errors[t * m.nx + i] = assumed_error(f, t, i)


@kernel
def prove(f: Filter, plan: Plan, enough: int) -> bool:
    """Whether the tube is safe for the horizon, or to an ending. If not, the plan has the reason."""
    if not affords_check(f):
        return refuse(f, plan, C.VERDICT_NO_TIME, 0)
    if not roll_out(f, plan, enough):
        return False
    if halts_badly(f, plan):
        return refuse(
            f, plan, C.VERDICT_TUBE_FAILS if f.hazard else C.VERDICT_UNBOUNDED, f.model.steps
        )
    singular_at = solve_lqr(f, plan)
    if singular_at:
        return refuse(f, plan, C.VERDICT_SINGULAR, singular_at)
    return grow_tube(f, plan) and (plan.ending != 0 or plan.rolled == f.model.steps)


@kernel
def check(f: Filter, control: Doubles, way: int) -> bool:
    """Whether `control`, and then tracking the way's rollout, is safe for every allowed disturbance.

    The trial plan holds the result. It must also end as `endless` asks, and keep the `wanted` margin.
    """
    plan = trial_plan(f)
    start_plan(f, plan, control, way)
    for j in range(f.model.nu):
        if not math.isfinite(control[j]):
            return refuse(f, plan, C.VERDICT_BAD_COMMAND, 0)
    whole, spare = f.model.steps + f.model.delay, f.allowed - f.reserve >= 2 * whole_check(f)
    proved = prove(f, plan, settled_after(f) if spare else whole)
    if not proved and plan.outcome.verdict == C.VERDICT_UNCHECKED:  # it was cut too short
        proved = prove(f, plan, whole)
    if not proved:
        return False
    if f.model.easing:
        damp_margin(f, plan)
    if plan.margin < f.wanted:
        return refuse(f, plan, C.VERDICT_ABRUPT, 0)
    if f.endless and not plan.ending:
        return refuse(f, plan, C.VERDICT_NOT_FOREVER, 0)
    if strands(f, plan):
        return refuse(f, plan, C.VERDICT_DEAD_END, 0)
    if not leaves_room(f, plan):
        return refuse(f, plan, C.VERDICT_NO_ROOM, 0)
    outcome = plan.outcome
    outcome.verdict, outcome.step, outcome.hazard, outcome.index = C.VERDICT_CERTIFIED, 0, 0, 0
    return True


@kernel
def check_ways(f: Filter, control: Doubles) -> bool:
    """Whether `control` certifies with any way out. If none, the trial has the first way's reason."""
    outcome = trial_plan(f).outcome
    if check(f, control, 0):
        return True
    verdict, step, hazard, index = outcome.verdict, outcome.step, outcome.hazard, outcome.index
    f.reserve = 0 if f.starved else whole_check(f)  # for a way out, should the command fail
    for way in range(1, f.model.way_count):
        if is_variant(f.model, way) and verdict != C.VERDICT_TUBE_FAILS:
            continue
        useful = may_be_stuck(f) if persists(f.model, way) else can_serve(f, way)
        if useful and check(f, control, way):
            return True
    outcome.verdict, outcome.step, outcome.hazard, outcome.index = verdict, step, hazard, index
    return False

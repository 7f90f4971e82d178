"""The tube: every state that tracking a plan can reach, step by step."""

from __future__ import annotations

from ..layout import C
from .memory import Filter, Plan, at, kernel
from .plans import refuse, terminal_tolerates
from .sets import seam_margin, tube_in_target, tube_margin
from .terminal import place_terminal, terminal_margin, terminal_reach
from .tracking import advance_tube, soften_gains
from .zonotope import start_from_box


@kernel
def advance_plan(f: Filter, plan: Plan, t: int, with_path: bool) -> bool:
    """Move the zonotope from step t of a plan to the next."""
    m = f.model
    x, u = at(plan.states, t * m.nx), at(plan.controls, t * m.nu)
    gains, errors = at(plan.gains, t * m.nu * m.nz), at(plan.errors, t * m.nx)
    lower, upper = at(plan.lower, t * m.nz), at(plan.upper, t * m.nz)
    return advance_tube(f, x, u, gains, errors, lower, upper, with_path)


@kernel
def replay_tube(f: Filter, plan: Plan, steps: int) -> bool:
    """Grow the tube from the plan's first box for so many steps, with no test."""
    start_from_box(f, plan.lower, plan.upper)
    t = 0
    while t < steps and advance_plan(f, plan, t, False):
        t += 1
    return t == steps


@kernel
def end_here(f: Filter, plan: Plan, ahead: int) -> int:
    """How the plan may end at its last step so far, which is `ahead` steps from now.

    Where safety is wanted for all time, the target set does not count.
    """
    m = f.model
    lower, upper = at(plan.lower, plan.steps * m.nz), at(plan.upper, plan.steps * m.nz)
    if not f.endless and tube_in_target(f, lower, upper):
        return C.ENDING_TARGET
    if terminal_tolerates(f, ahead):
        place_terminal(m, f.centre, plan.anchor)
        if terminal_reach(f, lower, upper, plan.anchor, 1.0) <= 1:
            time = f.clock.age + ahead * m.period
            if terminal_margin(f, lower, upper, plan.anchor, time, True) >= 0:
                return C.ENDING_TERMINAL
    return C.ENDING_HORIZON


@kernel
def extend_tube(f: Filter, plan: Plan, now: int, earliest: int) -> bool:
    """Grow and test the tube from step `now`, where the zonotope stands, to the end of the rollout.

    From step `earliest` on, it ends where all of it is in the target set, or in a safe terminal set.
    """
    m = f.model
    plan.ending, plan.steps, plan.margin = C.ENDING_HORIZON, now, f.ample
    for t in range(now, plan.rolled):
        ahead = t + 1 - now
        f.allowed -= 1
        if now == 0 and m.omit & C.OMIT_CLIPS:
            gains, errors = at(plan.gains, t * m.nu * m.nz), at(plan.errors, t * m.nx)
            soften_gains(f, at(plan.controls, t * m.nu), gains, errors)
        if not advance_plan(f, plan, t, m.between_samples != 0):
            return refuse(f, plan, C.VERDICT_UNBOUNDED, ahead)
        plan.steps, f.scans.period = t + 1, t
        lower, upper = at(plan.lower, plan.steps * m.nz), at(plan.upper, plan.steps * m.nz)
        plan.margin = tube_margin(f, lower, upper, f.clock.age + ahead * m.period, plan.margin)
        if plan.margin < 0:
            return refuse(f, plan, C.VERDICT_TUBE_FAILS if f.hazard else C.VERDICT_UNBOUNDED, ahead)
        if plan.steps >= earliest:
            plan.ending = end_here(f, plan, ahead)
        if plan.ending:
            break
    return True


@kernel
def grow_tube(f: Filter, plan: Plan) -> bool:
    """Grow and test a new plan's tube, from the box of the measurement's error."""
    if seam_margin(f, plan.lower, plan.upper, 0.0) < 0:
        return refuse(f, plan, C.VERDICT_TUBE_FAILS, 0)
    start_from_box(f, plan.lower, plan.upper)
    return extend_tube(f, plan, 0, 0)

"""The stored plan: taking one, confirming that it still holds, and following it.

Its `age` counts the steps since it was made. Past its last step the terminal law takes over, and the
age goes round that law's cycle.
"""

from __future__ import annotations

from ..layout import C
from .collision import allowance_for, clear_of_fixtures, clear_of_obstacles
from .kept import catch_up, in_cycle
from .lanes import ROUNDING, clear, copy
from .measurement import error_of, expected_range, offset_from
from .membership import IGNORED, outside_zonotope
from .memory import Filter, at, kernel, local_doubles
from .plans import assumed_error, held_plan, promised_forever, terminal_tolerates, trial_plan
from .scan_clearance import expire_patches, plan_is_contradicted
from .sweep import place_sweep
from .terminal import terminal_margin
from .tube import extend_tube


@kernel
def store_trial(f: Filter) -> None:
    """Make the trial the stored plan, and its first control the decision's."""
    if not f.promised:
        clear(f.owed, f.model.steps * f.model.nx)
    f.held, f.promised, f.age, f.scene_changed = 1 - f.held, 1, 0, 0
    f.map_changed = f.kept.age = 0
    copy(f.decision.control, at(held_plan(f).controls, f.model.nz - f.model.nx), f.model.nu)


@kernel
def prolong(f: Filter) -> bool:
    """Store the part of a refused plan that was proved, if it outlasts a plan that is running out.

    Tracking one plan to its end would let the robot drift to the edge of its widest set.
    """
    held, trial = held_plan(f), trial_plan(f)
    if not f.promised or held.ending or trial.outcome.verdict != C.VERDICT_TUBE_FAILS:
        return False
    proved = trial.outcome.step - 1
    if proved <= held.steps - f.age:
        return False
    trial.steps, trial.rolled = proved, proved
    store_trial(f)
    return True


@kernel
def withdraw(f: Filter, notice: int) -> None:
    """End the guarantee, and say why."""
    f.promised, f.decision.notice = 0, notice


@kernel
def inside_box(f: Filter) -> bool:
    """The quick test of a measurement."""
    for i in range(f.model.nx):
        middle, room = expected_range(f, i)
        if not abs(offset_from(f, i, middle)) <= room:
            return False
    return True


@kernel
def inside_terminal(f: Filter) -> bool:
    """Whether the measurement lies in the terminal set, from where any cycle may begin."""
    m, plan = f.model, held_plan(f)
    for r in range(m.terminal.rows):
        row, reach = at(m.terminal.frame, r * m.nz), 0.0
        for i in range(m.nz):
            reach += row[i] * offset_from(f, i, plan.anchor[i])
        if not abs(reach) <= 1:
            return False
    return True


@kernel
def covered(f: Filter) -> bool:
    """Whether the proof covers the measurement. The zonotope has caught up with it.

    A parked robot stays in the last zonotope along the states that are still.
    """
    m, plan, offsets, errors = f.model, held_plan(f), local_doubles(), local_doubles()
    ended = f.age > plan.steps
    if in_cycle(f) and inside_terminal(f):
        return True
    for i in range(m.nz):
        offsets[i] = offset_from(f, i, f.centre[i])
        errors[i] = error_of(f, i) + ROUNDING * abs(f.centre[i])
        if ended and m.terminal.parked:
            still = m.terminal.places[i] == C.PLACE_STILL
            errors[i] += m.terminal.hull[i] if still else IGNORED
    return not outside_zonotope(f, offsets, errors)


@kernel
def raise_errors(f: Filter) -> bool:
    """Make the rest of the plan allow for the errors that are now assumed. True if it did not yet."""
    m, plan, raised = f.model, held_plan(f), False
    for t in range(f.age, plan.rolled):
        for i in range(m.nx):
            if assumed_error(f, t - f.age, i) > plan.errors[t * m.nx + i]:
                plan.errors[t * m.nx + i], raised = assumed_error(f, t - f.age, i), True
    return raised or (promised_forever(f) and not terminal_tolerates(f, max(plan.steps - f.age, 0)))


@kernel
def terminal_holds(f: Filter) -> bool:
    """Whether a plan that has ended in the terminal set is safe in the scene as it is now."""
    m, plan = f.model, held_plan(f)
    lower, upper = at(plan.lower, plan.steps * m.nz), at(plan.upper, plan.steps * m.nz)
    if terminal_margin(f, lower, upper, plan.anchor, f.clock.age, True) < 0:
        return False
    if not (m.terminal.parked and m.pose_x >= 0):
        return True
    f.region = C.REGION_ZONOTOPE  # a parked robot is still in its last zonotope
    place_sweep(f, f.centre, f.radius)
    if f.map_changed and clear_of_fixtures(f, allowance_for(f), 0.0) < 0:
        return False
    return f.obstacle_count == 0 or clear_of_obstacles(f, f.clock.age, allowance_for(f), 0.0) >= 0


@kernel
def prove_again(f: Filter, raised: bool) -> bool:
    """Whether the rest of the plan holds, at least as far as it went. It may lose its ending.

    Under a `raised` error any part will do: an earlier promise may have allowed for that error, for
    fewer steps than this plan has. It gains no ending and no earlier one, since this proof keeps nothing
    spare for the next.
    """
    plan, forever = held_plan(f), promised_forever(f)
    steps, ending = plan.steps, plan.ending
    f.thorough, f.endless, f.wanted = 1, forever, 0.0
    if f.age >= steps:
        holds = terminal_tolerates(f, 0) and terminal_holds(f)
    else:
        holds = extend_tube(f, plan, f.age, steps if ending else plan.rolled + 1)
        if not holds and (f.age + plan.outcome.step > steps or (raised and plan.outcome.step > 1)):
            plan.steps = plan.rolled = f.age + plan.outcome.step - 1
            holds = True
        plan.outcome.verdict = C.VERDICT_CERTIFIED
    f.thorough = 0
    if holds and ending and not plan.ending:
        f.decision.notice = C.NOTICE_ENDING_LOST
    elif holds and not plan.ending and plan.steps < steps:
        f.decision.notice = C.NOTICE_SHORTENED
    return holds


@kernel
def confirm(f: Filter, seen: bool) -> None:
    """Withdraw the stored plan unless it may be followed at this step.

    The proof must cover the measurement. Where the scene has changed, or a larger error is stated, the
    rest is proved again from the same tube as before. With no state `seen`, that is with no feedback
    at this step.
    """
    m, plan = f.model, held_plan(f)
    # The cycle may fail to grow here, as the set was verified with more generators than a check has.
    if (seen and not covered(f)) if catch_up(f) else not in_cycle(f):
        withdraw(f, C.NOTICE_LEFT_TUBE)
        return
    if plan_is_contradicted(f):
        withdraw(f, C.NOTICE_CONTRADICTED)
        return
    expire_patches(f)
    raised = seen and raise_errors(f)
    if not seen and f.age < plan.steps:
        clear(at(plan.gains, f.age * m.nu * m.nz), m.nu * m.nz)
    if (raised or f.scene_changed or not seen) and not prove_again(f, raised):
        cause = C.NOTICE_SCENE_CHANGED if f.scene_changed else C.NOTICE_NONE
        withdraw(f, C.NOTICE_LARGER_ERROR if raised else cause)
    f.scene_changed = f.map_changed = 0


@kernel
def track(f: Filter, seen: bool) -> None:
    """Follow the stored plan, or the terminal law after it. The control is not yet clipped."""
    m, plan = f.model, held_plan(f)
    x, u, gains = plan.anchor, at(plan.anchor, m.nx), m.terminal.gains
    if f.age < plan.steps:
        x, u = at(plan.states, f.age * m.nx), at(plan.controls, f.age * m.nu)
        gains = at(plan.gains, f.age * m.nu * m.nz)
    copy(f.decision.control, at(u, m.delay * m.nu), m.nu)
    for i in range(m.nz if seen else 0):
        offset = offset_from(f, i, x[i] if i < m.nx else u[i - m.nx])
        for j in range(m.nu):
            f.decision.control[j] += gains[j * m.nz + i] * offset


@kernel
def grow_older(f: Filter, seen: bool) -> None:
    """Move the stored plan on to the next step, with the errors that its promises allow for."""
    m, steps = f.model, held_plan(f).steps
    for t in range(1, m.steps):
        for i in range(m.nx):
            f.owed[(t - 1) * m.nx + i] = assumed_error(f, t, i) if seen else f.owed[t * m.nx + i]
    f.age = f.age + 1 if f.age < steps + m.terminal.cycle else steps + 1
    if f.age >= steps and not promised_forever(f):
        f.promised = 0

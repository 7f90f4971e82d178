"""The check of one control, and the switching law around it."""

from __future__ import annotations

import math

from ..layout import C
from .lanes import ROUNDING, bounded, clip, copy, most, wind
from .lqr import solve_lqr
from .memory import Doubles, Filter, Model, Plan, at, kernel, local_doubles
from .program import advance
from .rollout import refuse, roll_out
from .sets import terminal_is_safe
from .tube import grow_tube, held_plan, nominal, promised_forever, trial_plan
from .ways import act

MAX_ANGLE = 1e6


@kernel
def measure(f: Filter) -> bool:
    m = f.model
    usable = bounded(f.state, m.nx) and bounded(f.error, m.nx)
    for i in range(m.nx):
        f.measured[i] = wind(f.state[i], 0.0) if m.axes[i] else f.state[i]
        usable &= f.error[i] >= 0 and (m.axes[i] == 0 or abs(f.state[i]) < MAX_ANGLE)
    copy(at(f.measured, m.nx), f.pending, m.nz - m.nx)
    return usable


@kernel
def clip_control(m: Model, to: Doubles, source: Doubles) -> None:
    for j in range(m.nu):
        to[j] = clip(source[j], m.control_limits[2 * j], m.control_limits[2 * j + 1])


@kernel
def start_plan(f: Filter, plan: Plan, control: Doubles) -> None:
    m = f.model
    plan.steps, plan.rolled, plan.ending, plan.margin = 0, 0, 0, -math.inf
    copy(plan.states, f.measured, m.nx)
    copy(plan.controls, f.pending, m.nz - m.nx)
    clip_control(m, at(plan.controls, m.nz - m.nx), control)
    for i in range(m.nz):
        error = f.error[i] if i < m.nx else 0.0
        plan.lower[i], plan.upper[i] = f.measured[i] - error, f.measured[i] + error
    for t in range(m.steps):
        copy(at(plan.errors, t * m.nx), m.state_error, m.nx)


@kernel
def check(f: Filter, control: Doubles) -> bool:
    plan = trial_plan(f)
    start_plan(f, plan, control)
    for j in range(f.model.nu):
        if not math.isfinite(control[j]):
            return refuse(f, plan, C.VERDICT_BAD_COMMAND, 0)
    if not roll_out(f, plan):
        return False
    singular_at = solve_lqr(f, plan)
    if singular_at:
        return refuse(f, plan, C.VERDICT_SINGULAR, singular_at)
    if not grow_tube(f, plan, 0) or (not plan.ending and plan.rolled < f.model.steps):
        return False
    plan.outcome.verdict, plan.outcome.step, plan.outcome.hazard, plan.outcome.index = (
        C.VERDICT_CERTIFIED,
        0,
        0,
        0,
    )
    return True


@kernel
def store_trial(f: Filter) -> None:
    f.held, f.promised, f.age, f.scene_changed = 1 - f.held, 1, 0, 0
    copy(f.decision.control, at(held_plan(f).controls, f.model.nz - f.model.nx), f.model.nu)


@kernel
def adopt(f: Filter, control: Doubles) -> bool:
    if not check(f, control):
        return False
    if promised_forever(f) and not trial_plan(f).ending:
        return refuse(f, trial_plan(f), C.VERDICT_NOT_FOREVER, 0)
    store_trial(f)
    return True


@kernel
def prolong(f: Filter) -> bool:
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
    f.promised, f.decision.notice = 0, notice


@kernel
def keep_time(f: Filter) -> int:
    period, elapsed = f.model.period, f.timestamp - f.latest
    if not math.isfinite(f.timestamp):
        f.latest += period
        return C.NOTICE_NONE if math.isnan(f.timestamp) else C.NOTICE_OLD_STATE
    if not elapsed < 0:
        f.latest = f.timestamp
    if math.isnan(elapsed):
        return C.NOTICE_NONE
    if f.clock > 0 and elapsed != period:
        f.clock = most(f.clock + most(elapsed, 0.0) - period, 0.0)
        f.scene_changed |= f.scene_moves
    if abs(elapsed - period) <= f.model.jitter:
        return C.NOTICE_NONE
    return C.NOTICE_MISSED_PERIOD if elapsed > period else C.NOTICE_OLD_STATE


@kernel
def on_time(f: Filter) -> bool:
    notice = keep_time(f)
    if notice:
        f.doubted = f.model.delay
    elif f.doubted:
        f.doubted -= 1
        notice = C.NOTICE_IN_FLIGHT if f.doubted else C.NOTICE_NONE
    if notice:
        withdraw(f, notice)
    return not notice


@kernel
def deviation(f: Filter, i: int) -> tuple[float, float]:
    """The deviation, and what it is from."""
    m, plan = f.model, held_plan(f)
    reference = nominal(m, plan, f.age, i) if f.age < plan.steps else plan.anchor[i]
    measured = wind(f.measured[i], reference) if i < m.nx and m.axes[i] else f.measured[i]
    return measured - reference, reference


@kernel
def inside_tube(f: Filter) -> bool:
    m, plan = f.model, held_plan(f)
    for i in range(m.nx):
        offset, reference = deviation(f, i)
        slack, running = f.error[i] + ROUNDING * abs(f.state[i]), f.age < plan.steps
        low = plan.lower[f.age * m.nz + i] - reference if running else -m.terminal.hull[i]
        high = plan.upper[f.age * m.nz + i] - reference if running else m.terminal.hull[i]
        if not low - slack <= offset <= high + slack:
            return False
    return True


@kernel
def revalidate(f: Filter, using_measurement: bool) -> None:
    m, plan = f.model, held_plan(f)
    larger, ending, running = False, plan.ending, f.age < plan.steps
    for i in range(m.nx if using_measurement else 0):
        if f.error[i] > m.state_error[i]:
            larger = True
            if running:
                plan.errors[f.age * m.nx + i] = f.error[i]
    if not larger and not f.scene_changed:
        return
    f.scene_changed = 0
    if not (
        grow_tube(f, plan, f.age) if running else not larger and terminal_is_safe(f, plan.anchor)
    ):
        withdraw(f, C.NOTICE_LARGER_ERROR if larger else C.NOTICE_SCENE_CHANGED)
    elif ending and not plan.ending:
        f.decision.notice = C.NOTICE_ENDING_LOST


@kernel
def track(f: Filter) -> None:
    m, plan = f.model, held_plan(f)
    running = f.age < plan.steps
    gains = at(plan.gains, f.age * m.nu * m.nz) if running else m.terminal.gains
    copy(
        f.decision.control, at(plan.controls, (f.age + m.delay) * m.nu) if running else m.rest, m.nu
    )
    for i in range(m.nz):
        offset = deviation(f, i)[0]
        for j in range(m.nu):
            f.decision.control[j] += gains[j * m.nz + i] * offset


@kernel
def fall_back(f: Filter, control: Doubles) -> bool:
    m, x = f.model, local_doubles()
    copy(x, f.measured, m.nx)
    for t in range(m.delay):
        advance(f, x, at(f.pending, t * m.nu), f.calm, x, f.jacobians, 0)
    return act(f, x, f.clock + m.delay * m.period, control)


@kernel
def blend(f: Filter, fallback: Doubles) -> bool:
    m, control = f.model, at(f.candidates, f.model.nu)
    certified, refused = 0.0, 1.0
    if f.decision.refusal.verdict == C.VERDICT_BAD_COMMAND:
        return False
    for _ in range(m.blend_checks):
        share = (certified + refused) / 2
        clip_control(m, control, f.command)
        for j in range(m.nu):
            control[j] = fallback[j] + share * (control[j] - fallback[j])
        if adopt(f, control):
            certified = share
        else:
            refused = share
    return certified > 0


@kernel
def choose(f: Filter) -> int:
    fallback, refusal, timely = f.candidates, f.decision.refusal, on_time(f)
    if not measure(f):
        f.promised, refusal.verdict = 0, C.VERDICT_BAD_STATE
        copy(f.decision.control, f.model.rest, f.model.nu)
        return C.SOURCE_BEST_EFFORT
    if f.promised and not inside_tube(f):
        withdraw(f, C.NOTICE_LEFT_TUBE)
    if promised_forever(f):
        revalidate(f, False)
    if timely:
        if adopt(f, f.command):
            refusal.verdict = C.VERDICT_CERTIFIED
            return C.SOURCE_TASK
        f.decision.refusal = trial_plan(f).outcome
    if fall_back(f, fallback) and timely:
        if adopt(f, fallback):
            return C.SOURCE_BLEND if blend(f, fallback) else C.SOURCE_FALLBACK
        if prolong(f):
            return C.SOURCE_FALLBACK
    if f.promised:
        revalidate(f, True)
    if f.promised:
        track(f)
        return C.SOURCE_TRACKING
    copy(f.decision.control, fallback, f.model.nu)
    return C.SOURCE_BEST_EFFORT


@kernel
def step(f: Filter) -> None:
    m, decision, refusal = f.model, f.decision, f.decision.refusal
    refusal.verdict, refusal.step, refusal.hazard, refusal.index = C.VERDICT_UNCHECKED, 0, 0, 0
    decision.notice = C.NOTICE_NONE
    decision.source = choose(f)

    steps, waiting = held_plan(f).steps, m.nz - m.nx
    decision.forever = promised_forever(f)
    decision.certified_steps = m.steps if decision.forever else steps - f.age if f.promised else 0
    if f.age < steps:
        f.age += 1
    if f.age >= steps and not decision.forever:
        f.promised = 0
    f.clock += m.period
    if m.delay:
        copy(f.pending, at(f.pending, m.nu), waiting - m.nu)
        copy(at(f.pending, waiting - m.nu), decision.control, m.nu)
    clip_control(m, decision.control, decision.control)

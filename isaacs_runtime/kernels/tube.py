"""The tube: every state that tracking a plan can reach, step by step."""

from __future__ import annotations

import math

from ..layout import C
from .enclose import enclose
from .lanes import ROUNDING, bounded, combine, least, most
from .memory import Filter, Model, Plan, at, kernel
from .rollout import refuse
from .sets import fits_terminal, seam_margin, terminal_is_safe, tube_in_target, tube_margin
from .zonotope import propagate, start_from_box


@kernel
def held_plan(f: Filter) -> Plan:
    return f.second if f.held else f.first


@kernel
def trial_plan(f: Filter) -> Plan:
    return f.first if f.held else f.second


@kernel
def promised_forever(f: Filter) -> bool:
    return f.promised != 0 and held_plan(f).ending == C.ENDING_TERMINAL


@kernel
def nominal(m: Model, plan: Plan, t: int, i: int) -> float:
    return plan.states[t * m.nx + i] if i < m.nx else plan.controls[t * m.nu + i - m.nx]


@kernel
def issue_control(f: Filter, plan: Plan, t: int, fresh: bool) -> None:
    m = f.model
    for j in range(m.nu):
        gains, row = at(plan.gains, (t * m.nu + j) * m.nz), at(f.generators, (m.nz + j) * m.columns)
        feed = plan.controls[(t + m.delay) * m.nu + j]
        shift, noise, size = 0.0, 0.0, abs(feed)
        radius = combine(row, f.generators, m.columns, gains, m.nz)
        for i in range(m.nz):
            reference, error = (
                nominal(m, plan, t, i),
                plan.errors[t * m.nx + i] if i < m.nx else 0.0,
            )
            shift += gains[i] * (f.centre[i] - reference)
            noise += abs(gains[i]) * error
            size += abs(gains[i]) * (abs(f.centre[i]) + abs(reference) + f.radius[i] + error)
        room = most(least(m.control_limits[2 * j + 1] - feed, feed - m.control_limits[2 * j]), 0.0)
        if fresh and m.omit & C.OMIT_CLIPS and radius + noise > room:
            scale = room / (radius + noise)
            for i in range(m.nz):
                gains[i] *= scale
            radius = combine(row, f.generators, m.columns, gains, m.nz)
            shift, noise = shift * scale, noise * scale
        row[f.vacant[j]] = noise + ROUNDING * size
        f.centre[m.nz + j], f.radius[m.nz + j] = feed + shift, radius + row[f.vacant[j]]


@kernel
def within_half_turn(m: Model, plan: Plan, t: int) -> bool:
    for i in range(m.nx):
        angle, room = plan.states[t * m.nx + i], 3.14 - plan.errors[t * m.nx + i]
        if m.axes[i] and not (
            plan.upper[t * m.nz + i] - angle < room and angle - plan.lower[t * m.nz + i] < room
        ):
            return False
    return True


@kernel
def grow_tube(f: Filter, plan: Plan, past: int) -> bool:
    m, nz, endless = f.model, f.model.nz, promised_forever(f)
    plan.ending, plan.steps = C.ENDING_HORIZON, 0
    plan.margin = seam_margin(f, plan.lower, plan.upper, math.inf)
    if plan.margin < 0:
        return refuse(f, plan, C.VERDICT_TUBE_FAILS, 0)
    start_from_box(f, plan.lower, plan.upper)
    for t in range(1, plan.rolled + 1):
        lower, upper = at(plan.lower, t * nz), at(plan.upper, t * nz)
        issue_control(f, plan, t - 1, past == 0)
        if not (
            bounded(f.radius, nz + m.nu)
            and within_half_turn(m, plan, t - 1)
            and enclose(f, m.dynamics, at(lower, -nz), at(upper, -nz))
        ):
            return refuse(f, plan, C.VERDICT_UNBOUNDED, t - past)
        propagate(f, lower, upper)
        plan.steps = t
        if t <= past:
            continue
        plan.margin = tube_margin(f, lower, upper, f.clock + (t - past) * m.period, plan.margin)
        if plan.margin < 0:
            return refuse(
                f, plan, C.VERDICT_TUBE_FAILS if f.hazard else C.VERDICT_UNBOUNDED, t - past
            )
        if not endless and tube_in_target(f, lower, upper):
            plan.ending = C.ENDING_TARGET
        elif fits_terminal(m, lower, upper, nz, plan.anchor) and terminal_is_safe(f, plan.anchor):
            plan.ending = C.ENDING_TERMINAL
        if plan.ending:
            break
    return True

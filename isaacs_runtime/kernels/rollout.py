"""The nominal trajectory: the controls in flight, the candidate, and then the actor."""

from __future__ import annotations

from ..layout import C
from .lanes import bounded, clip, padded
from .memory import Doubles, Filter, Model, Plan, at, kernel
from .program import advance
from .sets import fits_terminal, state_in_target, state_margin
from .ways import act


@kernel
def refuse(f: Filter, plan: Plan, verdict: int, step: int) -> bool:
    outcome = plan.outcome
    outcome.verdict, outcome.step, outcome.hazard, outcome.index = (
        verdict,
        step,
        f.hazard,
        f.hazard_index,
    )
    return False


@kernel
def keep_headroom(m: Model, x: Doubles, u: Doubles, share: float) -> None:
    for j in range(m.nu):
        i = m.drives[j]
        if i >= 0:
            room = share * m.headroom[i]
            low, high = m.state_limits[2 * i] + room, m.state_limits[2 * i + 1] - room
            u[j] = clip(u[j], (low - x[i]) / m.period, (high - x[i]) / m.period)
        room = share * m.headroom[m.nx + j]
        u[j] = clip(u[j], m.control_limits[2 * j] + room, m.control_limits[2 * j + 1] - room)


@kernel
def roll_out(f: Filter, plan: Plan) -> bool:
    m = f.model
    nx, width, arrived = m.nx, padded(m.nx + m.nu), False
    for t in range(m.steps + m.delay):
        x, u, time = at(plan.states, t * nx), at(plan.controls, t * m.nu), f.clock + t * m.period
        after, verdict = at(x, nx), C.VERDICT_UNCHECKED
        if t > m.delay:
            if not act(f, x, time, u):
                verdict = C.VERDICT_BAD_ACTOR
            keep_headroom(m, x, u, m.ramp[t - m.delay])
        advance(f, x, u, f.calm, after, at(f.jacobians, t * nx * width), width)
        if not bounded(after, nx):
            verdict = C.VERDICT_UNBOUNDED
        if not verdict and t < m.steps and state_margin(f, after, time + m.period, 0.0) < 0:
            verdict = C.VERDICT_ROLLOUT_FAILS
        if verdict:
            plan.rolled = max(t - m.delay, 0)
            refuse(f, plan, verdict, t + 1)
            return arrived and plan.rolled > 0
        arrived = (
            arrived or state_in_target(f, after) or fits_terminal(m, after, after, nx, plan.anchor)
        )
    plan.rolled = m.steps
    return True

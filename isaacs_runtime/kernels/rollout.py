"""The nominal trajectory: the controls in flight, the candidate, and then a way out."""

from __future__ import annotations

from ..layout import C
from .halting import keeps_going
from .lanes import bounded, clip, copy, padded
from .memory import Doubles, Filter, Model, Plan, at, kernel
from .plans import refuse
from .program import run_dynamics
from .sets import state_in_target, state_margin
from .terminal import near_terminal
from .vectors import load_quad, store, to_floats
from .ways import act, is_braked

SETTLING = 2  # steps, beyond the terminal set's cycle


@kernel
def keep_headroom(m: Model, way: int, x: Doubles, u: Doubles, share: float) -> None:
    """Keep the nominal clear of the limits, so that feedback has room to act. A brake needs none."""
    for j in range(m.nu):
        if is_braked(m, way) and m.brakes[j]:
            continue
        i = m.drives[j]
        if i >= 0:
            room = share * m.headroom[i]
            low, high = m.state_limits[2 * i] + room, m.state_limits[2 * i + 1] - room
            u[j] = clip(u[j], (low - x[i]) / m.period, (high - x[i]) / m.period)
        room = share * m.headroom[m.nx + j]
        u[j] = clip(u[j], m.control_limits[2 * j] + room, m.control_limits[2 * j + 1] - room)


@kernel
def settled_after(f: Filter) -> int:
    """The steps near the terminal set after which a tube has mostly got inside it."""
    m = f.model
    cycles = f.endless and m.terminal.present and not m.terminal.parked and not m.halts
    return m.terminal.cycle + SETTLING if cycles else m.steps + m.delay


@kernel
def roll_out(f: Filter, plan: Plan, enough: int) -> bool:
    """Extend the plan from its first state and its first D + 1 controls, with the Jacobians along it.

    It is cut short, with no verdict, once it has been near the terminal set for `enough` steps.
    A rollout that fails is still worth a tube if it passed a set where that tube may end. A brake
    stays on whatever happens, so LQR is shown that it has no effect, and gives it no gains.
    """
    m = f.model
    nx, width, arrived, settled = m.nx, padded(m.nx + m.nu), False, 0
    for t in range(m.steps + m.delay):
        x, u, time = (
            at(plan.states, t * nx),
            at(plan.controls, t * m.nu),
            f.clock.age + t * m.period,
        )
        after, jacobian, verdict = at(x, nx), f.jacobian, C.VERDICT_UNCHECKED
        f.allowed -= 1
        if t > m.delay and keeps_going(m, plan, x, t):
            copy(u, at(u, -m.nu), m.nu)
        elif t > m.delay:
            if not act(f, plan.way, x, time, u):
                verdict = C.VERDICT_BAD_ACTOR
            keep_headroom(m, plan.way, x, u, m.ramp[t - m.delay])
        run_dynamics(f, x, u, f.calm, after, jacobian, width)
        for j in range(m.nu if is_braked(m, plan.way) else 0):
            for i in range(nx if m.brakes[j] else 0):
                jacobian[i * width + nx + j] = 0.0
        stored = at(f.jacobians, t * nx * width)
        for i in range(0, nx * width, C.QUAD):
            store(stored, i, to_floats(load_quad(jacobian, i)))
        if not bounded(after, nx):
            verdict = C.VERDICT_UNBOUNDED
        if not verdict and t < m.steps and state_margin(f, after, time + m.period, 0.0) < 0:
            verdict = C.VERDICT_ROLLOUT_FAILS
        if verdict:
            plan.rolled = max(t - m.delay, 0)
            refuse(f, plan, verdict, t + 1)
            return arrived and plan.rolled > 0
        settled = settled + 1 if near_terminal(m, after) else 0
        arrived = arrived or settled > 0 or state_in_target(f, after)
        if settled > enough + m.delay and t + 1 < m.steps + m.delay:
            plan.rolled, plan.outcome.verdict = t + 1 - m.delay, C.VERDICT_UNCHECKED
            return True
    plan.rolled = m.steps
    return arrived or not f.endless or refuse(f, plan, C.VERDICT_NOT_FOREVER, 0)

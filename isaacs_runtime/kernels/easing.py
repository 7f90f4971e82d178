"""Smooth overrides: the margin that a plan has to keep. It is a preference, and no part of the proof."""

from __future__ import annotations

from .lanes import HUGE_SIZE, copy, least, most
from .memory import Filter, Plan, at, kernel, local_doubles
from .plans import held_plan
from .program import advance
from .sets import state_margin

HELD_STEPS = 4


@kernel
def eased_margin(f: Filter) -> float:
    """A step may use up only a share of what the last plan's margin had beyond the standoff.

    So the margin falls ever more slowly, and an override begins early and gently.
    """
    m, last = f.model, least(held_plan(f).margin, HUGE_SIZE) if f.promised else 0.0
    return (1 - m.easing) * most(last, 0.0) + m.easing * m.standoff if m.easing else 0.0


@kernel
def damp_margin(f: Filter, plan: Plan) -> None:
    """Count only the margin that would be left if the plan's first control were held for a few steps.

    Close to a limit the way out can turn the robot round within one period. The control that just
    reaches the limit then swings to and fro, and one that could be held does not. This margin is made
    smaller by the standoff, so that it is the one that binds there.
    """
    m, x = f.model, local_doubles()
    copy(x, at(plan.states, m.delay * m.nx), m.nx)
    for _ in range(HELD_STEPS):
        advance(f, x, at(plan.controls, m.delay * m.nu), f.calm, x)
    held = state_margin(
        f, x, f.clock.age + (m.delay + HELD_STEPS) * m.period, plan.margin + m.standoff
    )
    plan.margin = most(least(plan.margin, held - m.standoff), 0.0)

"""For a robot whose own fallback halts it in the terminal set. None of this is a part of the proof.

Such a robot can halt where the hull is only just safe, and then be pushed about within that hull. No plan
that halts where it now stands is safe for all time, and one period of a command hardly moves it. So it
has a second way out, which goes on with the command until the robot is well away.
"""

from __future__ import annotations

from ..layout import C
from .lanes import copy
from .memory import Doubles, Filter, Model, Plan, at, kernel
from .terminal import near_terminal, place_terminal, terminal_margin

AWAY = 2.0  # hulls


@kernel
def persists(m: Model, way: int) -> bool:
    return m.halts != 0 and way == m.way_count - 1


@kernel
def may_be_stuck(f: Filter) -> bool:
    return f.endless != 0 and near_terminal(f.model, f.measured)


@kernel
def keeps_going(m: Model, plan: Plan, x: Doubles, t: int) -> bool:
    """Whether the rollout's first control still holds, at its step t and state x."""
    going = persists(m, plan.way) and m.terminal.present != 0 and 2 * t < m.steps
    for i in range(m.nx if going else 0):
        if m.terminal.places[i] == C.PLACE_FLOATING:
            going &= abs(x[i] - plan.states[i]) < AWAY * m.terminal.hull[i]
    return going


@kernel
def halts_badly(f: Filter, plan: Plan) -> bool:
    """Whether a whole rollout halts where the hull is not safe, so that its tube would be wasted."""
    m = f.model
    if not (m.halts and f.endless and m.terminal.present and plan.rolled == m.steps):
        return False
    place_terminal(m, at(plan.states, m.steps * m.nx), plan.anchor)
    copy(f.centre, plan.anchor, m.nx)
    time = f.clock.age + m.steps * m.period
    return terminal_margin(f, plan.anchor, plan.anchor, plan.anchor, time, False) < 0

"""The control for a step with no guarantee: the least harmful, going by undisturbed rollouts."""

from __future__ import annotations

import math

from .lanes import bounded, copy, least, most
from .memory import Doubles, Filter, at, kernel, local_doubles
from .program import advance
from .sets import state_in_target, state_margin
from .ways import act, clip_control, fall_back, is_braked

HOLD = -1  # in place of a way: keep applying the first control
FAILS = -1e6  # the score of a rollout that fails at once
TIE = 1e-9


@kernel
def rehearse(f: Filter, first: Doubles, way: int) -> tuple[float, bool]:
    """A rollout's score, and whether the robot stays where it is.

    The score is the least margin, up to one that is ample. A rollout fails where the margin is
    negative and worse than now, and then scores by how late and how gently it does.
    """
    m, x, u, still = f.model, local_doubles(), local_doubles(), True
    score = m.sight / 4 + f.error[m.pose_x] + f.error[m.pose_y] if m.pose_x >= 0 else math.inf
    copy(x, f.measured, m.nx)
    lowest = state_margin(f, x, f.clock.age, 0.0) - TIE
    for t in range(m.steps + m.delay):
        time = f.clock.age + t * m.period
        f.allowed -= 1
        copy(u, at(f.pending, t * m.nu) if t < m.delay else first, m.nu)
        if t > m.delay and way != HOLD:
            act(f, way, x, time, u)
        advance(f, x, u, f.calm, x)
        for i in range(m.nx):
            still &= abs(x[i] - f.measured[i]) <= m.stillness[i] + f.error[i]
        margin = state_margin(f, x, time + m.period, most(score, 0.0))
        if score > FAILS / 2:
            score = (
                least(score, margin) if margin >= lowest else FAILS + t + math.exp(margin - lowest)
            )
        if (score <= FAILS / 2 and not still) or state_in_target(f, x):
            break
    return score, still


@kernel
def do_least_harm(f: Filter, trusted: bool) -> None:
    """Apply whichever of the command, the stop and the ways out does best, preferring them in that order.

    Nothing but the command may move a robot that is at rest, or one that the stop can halt safely.
    Where the state is not `trusted` to obey the model, a robot that can stop does. So it does where
    the scans are stale, or do not show where it stands. One way out is tried whatever the budget.
    """
    m, command, control = f.model, local_doubles(), local_doubles()
    clip_control(m, command, f.command)
    f.scans.graded = 1
    trusted &= not f.scans.in_use or state_margin(f, f.measured, f.clock.age, 0.0) > -1
    asked = bounded(f.command, m.nu) and (trusted or not m.stops)
    best, stays = rehearse(f, m.rest, HOLD)
    own, holds = rehearse(f, command, HOLD) if asked else (-math.inf, False)
    halting = stays or holds or (m.stops != 0 and (best > FAILS / 2 or not trusted))
    if holds and not stays:
        best = -math.inf
    copy(f.decision.control, m.rest, m.nu)
    tried = False
    for way in range(m.way_count):
        if (halting and not is_braked(m, way)) or (tried and f.allowed <= 0):
            continue
        tried = True
        if asked:
            own = max(own, rehearse(f, command, way)[0])
        if fall_back(f, way, control):
            score, still = rehearse(f, control, way)
            if score > best + TIE and (still or not (stays or holds)):
                best = score
                copy(f.decision.control, control, m.nu)
    if asked and own >= best - TIE:
        copy(f.decision.control, command, m.nu)
    f.scans.graded = 0

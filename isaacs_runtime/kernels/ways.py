"""The ways out: the policies that a rollout may follow. Nothing in the proof depends on them."""

from __future__ import annotations

import math

from ..layout import C
from .lanes import clip, copy, wind
from .measurement import offset_from
from .memory import Doubles, Filter, Model, at, kernel, local_doubles
from .network import infer
from .plans import held_plan, promised_forever
from .program import advance
from .scene import observe
from .sets import evaluate_at
from .terminal import near_terminal

GENTLE = 0.35  # of the policy's steering under the brake: more would saturate, and widen the tube


@kernel
def is_braked(m: Model, way: int) -> bool:
    return m.ways[way * C.WAY_FIELDS + C.WAY_BRAKED] != 0


@kernel
def is_variant(m: Model, way: int) -> bool:
    """Whether a way is the policy on a slightly different line. It can only mend a near miss."""
    return m.offsets[2 * way] != 0 or m.offsets[2 * way + 1] != 0


@kernel
def can_serve(f: Filter, way: int) -> bool:
    """Only a brake that is held can park a robot, and only one that hovers has a place to return to.

    A push can hold such a robot off the set's centre, on the side where no set around it would be safe.
    No plan that settles on the spot then certifies. One that aims as far beyond the centre does.
    """
    m = f.model
    if m.ways[way * C.WAY_FIELDS + C.WAY_LAW] == C.LAW_RETURN:
        return promised_forever(f) and near_terminal(m, f.measured)
    return is_braked(m, way) or not (f.endless and m.terminal.parked)


@kernel
def clip_control(m: Model, to: Doubles, source: Doubles) -> None:
    for j in range(m.nu):
        to[j] = clip(source[j], m.control_limits[2 * j], m.control_limits[2 * j + 1])


@kernel
def follow_law(f: Filter, law: int, x: Doubles, time: float, u: Doubles) -> None:
    """A law's control at x, before any brake or limit."""
    m = f.model
    if law == C.LAW_ACTOR:
        observe(f, x, time, f.values)
        outputs = infer(f)
        for j in range(m.nu):
            u[j] = outputs[j]
    elif law == C.LAW_DECLARED:
        evaluate_at(f, m.fallback, x)
        for j in range(m.nu):
            u[j] = f.values[m.fallback.results[j]]
    elif law == C.LAW_SETTLE or law == C.LAW_RETURN:
        returning = law == C.LAW_RETURN and promised_forever(f)
        gains = m.returning if returning else m.settling
        copy(u, at(m.equilibrium, m.nx), m.nu)
        for i in range(m.nx):
            aim = m.equilibrium[i]
            if returning and m.terminal.places[i] == C.PLACE_FLOATING:
                aim = held_plan(f).anchor[i] - offset_from(f, i, held_plan(f).anchor[i])
            for j in range(m.nu):
                u[j] += gains[j * m.nx + i] * ((wind(x[i], aim) if m.axes[i] else x[i]) - aim)
    else:
        copy(u, m.rest, m.nu)


@kernel
def act(f: Filter, way: int, x: Doubles, time: float, u: Doubles) -> bool:
    """A way's control at x, within the limits. Where it is not finite: False, and the rest control."""
    m, finite, shown = f.model, True, local_doubles()
    if is_variant(m, way):
        ahead, left = m.offsets[2 * way], m.offsets[2 * way + 1]
        heading = x[m.pose_heading] if m.pose_heading >= 0 else 0.0
        copy(shown, x, m.nx)
        shown[m.pose_x] += ahead * math.cos(heading) - left * math.sin(heading)
        shown[m.pose_y] += ahead * math.sin(heading) + left * math.cos(heading)
        x = shown
    follow_law(f, m.ways[way * C.WAY_FIELDS + C.WAY_LAW], x, time, u)
    for j in range(m.nu):
        finite &= math.isfinite(u[j])
    for j in range(m.nu):
        if not finite or (is_braked(m, way) and m.brakes[j]):
            u[j] = m.rest[j]
        elif is_braked(m, way):
            u[j] = m.rest[j] + GENTLE * (u[j] - m.rest[j])
    clip_control(m, u, u)
    return finite


@kernel
def fall_back(f: Filter, way: int, control: Doubles) -> bool:
    """A way's control, for the state that the controls in flight lead to."""
    m, x = f.model, local_doubles()
    copy(x, f.measured, m.nx)
    for t in range(m.delay):
        advance(f, x, at(f.pending, t * m.nu), f.calm, x)
    return act(f, way, x, f.clock.age + m.delay * m.period, control)

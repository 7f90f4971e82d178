"""The search for the certified control that changes the command least, in a fixed number of checks."""

from __future__ import annotations

import math

from ..layout import C
from .check import check, check_ways
from .lanes import clip, copy, least, most
from .memory import Doubles, Filter, kernel, local_doubles
from .plans import held_plan, promised_forever, terminal_tolerates, trial_plan
from .stored import prolong, store_trial
from .ways import can_serve, clip_control, fall_back

NOTHING = C.SOURCE_BEST_EFFORT
CREEP = 0.98  # of a margin that is already below the standoff, a step keeps this much


@kernel
def adopt_command(f: Filter) -> bool:
    certified = check_ways(f, f.command)
    f.decision.refusal = trial_plan(f).outcome
    if certified:
        store_trial(f)
    return certified


@kernel
def adopt_braked_command(f: Filter) -> bool:
    """Change only the controls that the stop names: first let go of them, and then brake."""
    m, control = f.model, local_doubles()
    if f.decision.refusal.verdict == C.VERDICT_BAD_COMMAND:
        return False
    clip_control(m, control, f.command)
    for stage in range(2 if m.stops else 0):
        changed = False
        for j in range(m.nu):
            idle = clip(0.0, least(control[j], m.rest[j]), most(control[j], m.rest[j]))
            eased = m.rest[j] if stage else idle
            if m.brakes[j] and eased != control[j]:
                control[j], changed = eased, True
        if changed and check_ways(f, control):
            store_trial(f)
            return True
    return False


@kernel
def adopt_way_out(f: Filter) -> int:
    """Begin a way out at once. 1 if one certifies, -1 if only part of one does, and 0 if none."""
    control, found = local_doubles(), 0
    for way in range(f.model.way_count):
        if not (can_serve(f, way) and fall_back(f, way, control)):
            continue
        if check(f, control, way):
            store_trial(f)
            return 1
        if not f.endless and prolong(f):
            found = -1
    return found


@kernel
def blend(f: Filter, safe: Doubles) -> bool:
    """Bisect between a certified control and the refused command. True if it got any nearer."""
    m, control, way = f.model, local_doubles(), held_plan(f).way
    certified, refused = 0.0, 1.0
    if f.decision.refusal.verdict == C.VERDICT_BAD_COMMAND:
        return False
    for _ in range(m.blend_checks):
        share = (certified + refused) / 2
        clip_control(m, control, f.command)
        for j in range(m.nu):
            control[j] = safe[j] + share * (control[j] - safe[j])
        if check(f, control, way):
            store_trial(f)
            certified = share
        else:
            refused = share
    return certified > 0


@kernel
def search(f: Filter) -> int:
    """Store the best plan on offer, and return its source, or NOTHING.

    With easing the way out goes first. Its margin is the best on offer, and a control may use up only
    a share of what that has beyond the standoff, so that overrides begin early and gently.
    """
    m, safe, found = f.model, local_doubles(), 0
    f.wanted, f.ample = 0.0, math.inf if m.easing else 0.0
    if m.easing:
        found = adopt_way_out(f)
        if found > 0:
            best = held_plan(f).margin
            f.wanted = least((1 - m.easing) * best + m.easing * m.standoff, CREEP * best)
    f.ample = f.wanted
    if adopt_command(f):
        return C.SOURCE_TASK
    if adopt_braked_command(f):
        found = 1
    elif not m.easing:
        found = adopt_way_out(f)
    copy(safe, f.decision.control, m.nu)
    if found > 0 and blend(f, safe):
        return C.SOURCE_BLEND
    return C.SOURCE_FALLBACK if found else NOTHING


@kernel
def can_last(f: Filter) -> bool:
    """Whether to look for a plan that is safe for all time before any other."""
    return terminal_tolerates(f, f.model.steps) and not f.scene_moves


@kernel
def find_plan(f: Filter) -> int:
    """`search`, first for all time where that can be had. A promise for all time is never traded."""
    bound = promised_forever(f)
    f.endless = bound or can_last(f)
    source = search(f)
    if source == NOTHING and f.endless and not bound:
        f.endless = 0
        source = search(f)
    f.wanted, f.ample = 0.0, 0.0
    return source

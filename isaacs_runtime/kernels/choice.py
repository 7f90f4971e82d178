"""The search for the certified control that changes the command least, in a fixed number of checks."""

from __future__ import annotations

import math

from ..layout import C
from .budget import affords_check
from .check import check, check_ways
from .easing import eased_margin
from .halting import persists
from .lanes import clip, copy, least, most
from .memory import Doubles, Filter, kernel, local_doubles
from .plans import held_plan, promised_forever, terminal_tolerates, trial_plan
from .stored import prolong, store_trial
from .ways import can_serve, clip_control, fall_back, is_braked

NOTHING = C.SOURCE_BEST_EFFORT
STEER, LET_GO, BRAKE, AMENDMENTS = range(4)  # the policy's steering; no throttle; the brake
CREEP = 0.995  # of the way out's margin, where that is all there is


@kernel
def adopt_command(f: Filter) -> bool:
    """Store the command's plan if it certifies. Either way the decision gets the check's outcome."""
    f.reserve = 0.0
    certified = check_ways(f, f.command)
    f.decision.refusal = trial_plan(f).outcome
    if certified:
        store_trial(f)
    return certified


@kernel
def amend_command(f: Filter, amendment: int, control: Doubles) -> bool:
    """The command with one part changed. False where that gives nothing new to try."""
    m, policy, changed = f.model, local_doubles(), False
    clip_control(m, control, f.command)
    if amendment == STEER and (
        is_braked(m, m.policy_way) or not fall_back(f, m.policy_way, policy)
    ):
        return False
    for j in range(m.nu):
        value = control[j]
        if amendment == STEER and not m.brakes[j]:
            control[j] = policy[j]
        elif amendment == LET_GO and m.brakes[j]:
            control[j] = clip(0.0, least(value, m.rest[j]), most(value, m.rest[j]))
        elif amendment == BRAKE and m.brakes[j]:
            control[j] = m.rest[j]
        changed |= control[j] != value
    return changed


@kernel
def adopt_amended_command(f: Filter) -> bool:
    """Change only part of the command, where the stop tells the brakes from the other controls."""
    control = local_doubles()
    if not f.model.stops or f.decision.refusal.verdict == C.VERDICT_BAD_COMMAND:
        return False
    for amendment in range(AMENDMENTS):
        if amend_command(f, amendment, control) and check_ways(f, control):
            store_trial(f)
            return True
    return False


@kernel
def adopt_way_out(f: Filter) -> int:
    """Begin a way out at once. 1 if one certifies, -1 if only part of one does, and 0 if none."""
    control, found, f.reserve = local_doubles(), 0, 0.0
    for way in range(f.model.way_count):
        if not affords_check(f):
            break
        if persists(f.model, way) or not (can_serve(f, way) and fall_back(f, way, control)):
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
    certified, refused, f.reserve = 0.0, 1.0, 0.0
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
def search_backwards(f: Filter) -> int:
    """A way out first. Otherwise refused commands could take every step's budget, until the plan ran out."""
    f.wanted = 0.0
    found = adopt_way_out(f)
    if adopt_command(f):
        return C.SOURCE_TASK
    return C.SOURCE_FALLBACK if found else NOTHING


@kernel
def search(f: Filter, eased: float) -> int:
    """Store the best plan on offer, and return its source, or NOTHING.

    A plan must keep the margin `eased`, or nearly that of the way out where even that keeps less.
    Deep within the standoff, a way out that can win margin back is left to do so.
    """
    m, safe, found = f.model, local_doubles(), 0
    f.ample = math.inf if m.easing else 0.0
    if f.starved:
        return search_backwards(f)
    f.wanted = eased
    if adopt_command(f):
        return C.SOURCE_TASK
    if eased:
        f.wanted, own = 0.0, trial_plan(f).margin
        found = adopt_way_out(f)
        f.wanted = least(eased, CREEP * held_plan(f).margin) if found > 0 else 0.0
        if (own >= f.wanted or m.way_count > 1) and f.wanted < eased and adopt_command(f):
            return C.SOURCE_TASK
        if (
            found > 0
            and f.wanted < least(eased, m.standoff / 2)
            and not is_braked(m, held_plan(f).way)
        ):
            return C.SOURCE_FALLBACK
    if adopt_amended_command(f):
        found = 1
    elif not eased:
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
    """`search`, first for all time where that can be had. A promise for all time is never traded.

    A budget may not stretch to two searches, so under one the first plan that certifies is taken.
    """
    bound, eased = promised_forever(f), eased_margin(f)
    f.endless, f.choosy = bound or (can_last(f) and f.model.budget == math.inf), bound
    source = search(f, eased)
    if source == NOTHING and f.endless and not bound:
        f.endless = 0
        source = search(f, eased)
    f.wanted, f.ample, f.choosy = 0.0, 0.0, 0
    f.starved = source == NOTHING and f.denied != 0 and not f.starved
    return source

"""The switching law: which control goes out at a step, and what is promised for it."""

from __future__ import annotations

from ..layout import C
from .best_effort import do_least_harm
from .budget import open_budget
from .check import check_ways
from .choice import NOTHING, find_plan
from .clock import keep_time, tick
from .lanes import copy
from .measurement import measure
from .memory import Filter, at, kernel
from .plans import held_plan, promised_forever
from .scan_clearance import charge_slip
from .scan_store import age_scans
from .stored import confirm, grow_older, inside_box, track, withdraw
from .ways import clip_control

BLIND_STEPS = 2  # after these, a stop is safer than a plan that does not end in one


@kernel
def go_blind(f: Filter) -> None:
    """With no state, follow the stored plan if it is safe without this step's feedback, or else stop.

    The caller is promised nothing, but the plan is kept, and serves again when the state is back.
    """
    m = f.model
    f.blind = min(f.blind + 1, BLIND_STEPS + 1)
    ended = f.age >= held_plan(f).steps
    if ended and not m.terminal.parked:
        f.promised = 0
    if m.stops and f.blind > BLIND_STEPS and not promised_forever(f):
        f.promised = 0
    if f.promised:
        confirm(f, False)
    if f.promised:
        track(f, False)
    else:
        copy(f.decision.control, m.rest, m.nu)


@kernel
def keep_promise(f: Filter) -> int:
    """Take a new plan if one certifies, or else follow the stored one. NOTHING where neither can be.

    Only then is the stored plan confirmed. If that ends a promise for all time, a plan that was refused
    for falling short of it gets another chance.
    """
    if f.promised and not inside_box(f):
        withdraw(f, C.NOTICE_LEFT_TUBE)
    source = find_plan(f)
    if source != NOTHING or not f.promised:
        return source
    bound = promised_forever(f)
    confirm(f, True)
    if bound and not promised_forever(f):
        source = find_plan(f)
    if source == NOTHING and f.promised:
        track(f, True)
        return C.SOURCE_TRACKING
    return source


@kernel
def choose(f: Filter) -> int:
    """Set the decision's control, and return its source."""
    late, refusal = keep_time(f), f.decision.refusal
    if late:
        withdraw(f, late)
    open_budget(f, f.model.budget)
    refusal.verdict, refusal.step = measure(f), 0
    refusal.hazard, refusal.index = f.hazard, f.hazard_index
    if refusal.verdict == C.VERDICT_BAD_STATE:
        go_blind(f)
        return C.SOURCE_BEST_EFFORT
    f.blind, f.endless, f.ample = 0, 0, 0.0
    trusted = refusal.verdict != C.VERDICT_BEYOND_LIMITS
    if not trusted:
        f.promised = 0
    elif not late:
        source = keep_promise(f)
        if source != NOTHING:
            return source
    elif check_ways(f, f.command):  # it would have certified, had it been on time
        clip_control(f.model, f.decision.control, f.command)
        return C.SOURCE_BEST_EFFORT
    do_least_harm(f, trusted)
    return C.SOURCE_BEST_EFFORT


@kernel
def announce(f: Filter) -> None:
    """Say what is promised.

    All time is promised only under the error that was given at load. A promise under a larger one lasts
    a horizon, so that one bad measurement cannot bind the filter for good.
    """
    m, decision = f.model, f.decision
    decision.forever, decision.certified_steps = 0, 0
    if decision.source == C.SOURCE_BEST_EFFORT:
        return
    usual = True
    for i in range(m.nx if m.terminal.present else 0):
        usual &= f.error[i] <= m.terminal.errors[i]
    decision.forever = promised_forever(f) and usual
    decision.certified_steps = m.steps if promised_forever(f) else held_plan(f).steps - f.age
    if not usual and not decision.notice:
        decision.notice = C.NOTICE_UNUSUAL_ERROR


@kernel
def step(f: Filter) -> None:
    """One control period: choose, say what is promised, and move the plan, the clock and the queue on."""
    m, decision, waiting = f.model, f.decision, f.model.nz - f.model.nx
    decision.notice = C.NOTICE_NONE
    slip = f.timestamp - f.clock.previous - m.period
    age_scans(f, slip, False)
    charge_slip(f, slip)
    decision.source = choose(f)
    announce(f)
    if f.promised:
        grow_older(f, f.blind == 0)
    tick(f)
    age_scans(f, m.period, True)
    if m.delay:
        copy(f.pending, at(f.pending, m.nu), waiting - m.nu)
        copy(at(f.pending, waiting - m.nu), decision.control, m.nu)
    clip_control(m, decision.control, decision.control)

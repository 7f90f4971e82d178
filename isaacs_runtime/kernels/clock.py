"""Timestamps: whether a step is on time, and how long ago the obstacles were given."""

from __future__ import annotations

import math

from ..layout import C
from .lanes import least, most
from .memory import Filter, kernel

TRUSTED_JUMP = 5.0  # seconds: a larger one backwards is the clock's own, and not the world's
STAMP_ROUNDING = 1e-15  # of a timestamp: a few units in its last place


@kernel
def restart_age(f: Filter) -> None:
    """The obstacles are where they were given at the time of the next state."""
    clock = f.clock
    clock.age, clock.doubt, clock.base, clock.calls = 0.0, 0.0, math.nan, 0


@kernel
def reset_clock(f: Filter) -> None:
    clock = f.clock
    clock.doubted, clock.stuck, clock.previous, clock.expected = 0, 0, math.nan, math.nan
    restart_age(f)


@kernel
def judge_stamp(f: Filter) -> int:
    """The notice for a timestamp that is not on time.

    One is on time a period after the last, so that a clock which was reset is followed at once, or
    where the last good one expects it, so that an outlier costs no more than its own step.
    """
    clock, stamp, period, jitter = f.clock, f.timestamp, f.model.period, f.model.jitter
    if not math.isfinite(stamp):
        return C.NOTICE_NONE if math.isnan(stamp) else C.NOTICE_OLD_STATE
    elapsed, was_stuck = stamp - clock.previous, clock.stuck
    clock.previous, clock.stuck = stamp, elapsed == 0
    if elapsed <= jitter:
        clock.lost += period - elapsed
    expected = abs(stamp - clock.expected) <= jitter
    if expected and clock.lost > 0:  # what came between was an outlier, unless it is the base
        clock.lost = most(clock.base + clock.calls * period - stamp, 0.0)
    if expected or not abs(elapsed - period) > jitter:
        clock.expected = stamp
        return C.NOTICE_NONE
    if clock.stuck or was_stuck:
        return C.NOTICE_COARSE_CLOCK
    for unit in (1e-3, 1e3, 1e6, 1e9):
        if abs(elapsed / unit - period) <= jitter:
            return C.NOTICE_WRONG_UNIT
    return C.NOTICE_MISSED_PERIOD if elapsed > period else C.NOTICE_OLD_STATE


@kernel
def age_obstacles(f: Filter, on_time: bool) -> None:
    """Work out the obstacles' age from the base, which only a stamp that is on time may replace.

    The stamps and the count of steps each say how much time has passed. The stamps decide, unless they
    ran backwards or jumped ahead. Then either may be right, and the age is a range that holds both. At its
    oldest, each step whose stamp did not advance took a period, and every other as long as its stamp says.
    """
    clock, stamp, stamped = f.clock, f.timestamp, math.isfinite(f.timestamp)
    if not stamped:
        stamp = clock.previous + f.model.period
    age, doubt, counted = clock.age, clock.doubt, clock.calls * f.model.period
    jump = stamp - clock.base - counted
    if not math.isnan(jump):
        if abs(jump) <= STAMP_ROUNDING * (abs(stamp) + abs(clock.base)):
            jump = 0.0
        ahead = jump + clock.lost
        age = clock.base_age + counted + (ahead if ahead >= -TRUSTED_JUMP else 0.0)
        youngest = clock.base_age - clock.base_doubt + counted
        youngest += jump if -TRUSTED_JUMP <= jump <= f.model.jitter else least(ahead, 0.0)
        doubt = age - most(youngest, 0.0)
    if abs(age - clock.age) + abs(doubt - clock.doubt) > 1e-12:
        f.scene_changed |= f.scene_moves
    clock.age, clock.doubt = age, doubt
    if math.isnan(jump) or (on_time and stamped and (jump != 0 or clock.lost != 0)):
        clock.base, clock.base_age, clock.base_doubt = stamp, age, doubt
        clock.calls, clock.lost = 0, 0.0


@kernel
def keep_time(f: Filter) -> int:
    """The notice for a step that can have no guarantee for its timing, or NOTICE_NONE.

    After a bad timestamp, what is in flight is unknown until all of it was issued since.
    """
    clock, notice = f.clock, judge_stamp(f)
    age_obstacles(f, not notice)
    if notice:
        clock.doubted = f.model.delay
    elif clock.doubted:
        clock.doubted -= 1
        notice = C.NOTICE_IN_FLIGHT if clock.doubted else C.NOTICE_NONE
    return notice


@kernel
def tick(f: Filter) -> None:
    """Move on to the next step."""
    clock, period = f.clock, f.model.period
    clock.age += period
    clock.expected += period
    if not math.isfinite(f.timestamp):
        clock.previous += period
    clock.calls += 1
    if clock.calls == 1 << 30:  # before the count overflows
        clock.base = math.nan
        clock.calls = 0

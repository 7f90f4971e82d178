"""What the node does at each tick, given the latest messages and the time. It needs no ROS."""

from __future__ import annotations

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from isaacs_runtime import Decision, SafetyFilter
from isaacs_runtime.layout import C
from isaacs_runtime.results import NOTICES
from isaacs_runtime.validate import Array

from .frames import Frames, Unusable, frame_of
from .history import Estimate, History
from .mapping import Fields
from .sensing import scan_arguments, sweep_time
from .settings import Settings

AHEAD = 1.25  # periods by which a stamp may lead the clock
STILL, STILL_STEPS = 0.02, 10  # at rest, no state changes by more than this beyond its error

_UNUSUAL = NOTICES[C.NOTICE_UNUSUAL_ERROR]  # as the error of carried odometry always is


class Tick(NamedTuple):
    values: Array | None  # for the output message's fields; none where the node is silent
    status: str
    decision: Decision | None = None  # none where the filter does not drive
    estimate: Estimate | None = None
    commanded: bool = False


class Gate:
    """Times are seconds on the node's clock."""

    def __init__(
        self, guard: SafetyFilter, fields: Fields, settings: Settings, frames: Frames
    ) -> None:
        self.guard, self.fields, self.settings = guard, fields, settings
        self.history = History(guard, fields, frames, settings)
        self.map_trouble = "no map yet" if settings.map_topic else ""
        self.silent = False
        self._scans: deque[tuple[float, Any]] = deque(maxlen=4)
        self._scan_trouble, self._driven, self._last_tick = "", False, -math.inf
        self._command: tuple[float, Any] = -math.inf, None
        self._stopped_at = math.nan
        self._in_flight = [fields.stop] * guard.options.delay_steps
        self._current = False  # whether the filter has been told all that happened
        self._scanned = False

    def add_odometry(self, stamp: float, message: Any, now: float) -> None:
        """One that is stamped a little ahead of the node's clock waits for its time."""
        self._follow_clock(now)
        known = self.history.odometry
        if known and frame_of(known[-1][1]) != frame_of(message):
            known.clear()
            self._current = False
        if stamp <= now + AHEAD * self.guard.system.period:
            self.history.add_odometry(stamp, message)

    def add_command(self, message: Any, now: float) -> None:
        self._follow_clock(now)
        self._command = now, message

    def add_scan(self, stamp: float, message: Any, now: float) -> None:
        self._follow_clock(now)
        if stamp <= now + AHEAD * self.guard.system.period:
            self._scans.append((stamp, message))

    def tick(self, now: float) -> Tick:
        self._follow_clock(now)
        self._last_tick = now
        commanded = now - self._command[0] <= self.settings.command_timeout
        if commanded:
            self.silent, self._driven = False, True
        try:
            tick, moving = self._decide(now, commanded)
        except Unusable as reason:
            tick = Tick(self.fields.stop, f"{reason}: no guarantee, stopping", commanded=commanded)
            moving = False
        assert tick.values is not None
        self._in_flight.append(tick.values)
        self.history.add_period(now, self._in_flight.pop(0), tick.estimate)
        if tick.decision is None:
            self._current = False

        stopped = np.allclose(tick.values, self.fields.stop, atol=1e-6)
        if commanded or not stopped or (moving and self._driven):
            self._stopped_at = math.nan
        elif math.isnan(self._stopped_at):
            self._stopped_at = now
        self.silent |= now - self._stopped_at >= self.settings.silence_after
        if not self.silent:
            return tick
        self.history.lose_track()
        trouble = "" if tick.estimate else tick.status.removesuffix(", stopping")
        return Tick(None, "no recent command: silent" + _also(trouble), None, tick.estimate)

    def _decide(self, now: float, commanded: bool) -> tuple[Tick, bool]:
        """The tick, and whether the robot moves with no command to.

        While the node cannot drive, the filter is still stepped with the stop. So long as it agrees with
        that, its plan and its scans stay good.
        """
        fields, history = self.fields, self.history
        estimate = history.estimate(now)
        if self.map_trouble:
            raise Unusable(self.map_trouble)
        state, driving = estimate.state, history.settled and not self.silent
        wanted = fields.values(self._command[1]) if commanded and driving else fields.stop
        ahead, pending = state, []
        for values in self._in_flight:
            pending.append(fields.control(values, ahead))
            ahead = self.guard.system.step(ahead, pending[-1])
        if not self._current:
            self.guard.reset(np.reshape(pending, (-1, len(fields.stop))))
            self._current, self._scanned = True, False
        self._give_scan(now)
        command = fields.control(wanted, ahead)
        decision = self.guard.step(state, command, timestamp=now, state_error=estimate.error)
        values = fields.outputs(decision.control, ahead)
        moving = not (commanded and driving) and not self._at_rest(estimate)
        if not driving:
            agrees = np.allclose(values, fields.stop, atol=1e-6) and not moving
            status = "waiting for the states that have no sensor to settle"
            held = Decision(decision.control, "stop", 0, status)
            return Tick(fields.stop, status, held if agrees else None, estimate, commanded), moving
        reason = decision.reason.removeprefix(_UNUSUAL).removeprefix("; ")
        if commanded:
            status = reason or "the command is certified"
        else:
            status = "no recent command: " + ("braking" if moving else "holding still")
            status += _also(reason)
        status += _also(self._scan_trouble)
        return Tick(values, status, decision, estimate, commanded), moving

    def _give_scan(self, now: float) -> None:
        """Give the filter the newest scan that has ended. With none it brakes by itself, in time."""
        ended = [item for item in self._scans if item[0] + sweep_time(item[1]) <= now + 1e-6]
        if ended:
            for _ in ended:
                self._scans.popleft()
            try:
                self.guard.set_scan(**scan_arguments(self.history, *ended[-1], now))
                self._scan_trouble, self._scanned = "", True
            except (Unusable, ValueError) as reason:
                self._scan_trouble = f"the scan is not used: {reason}"
        if self.settings.scan_topic and not self._scanned:
            raise Unusable(self._scan_trouble or "no scan yet")

    def _at_rest(self, estimate: Estimate) -> bool:
        state, fields = estimate.state, self.fields
        for _ in range(STILL_STEPS):
            state = self.guard.system.step(state, fields.control(fields.stop, state))
        return bool((abs(state - estimate.state) <= estimate.error + STILL).all())

    def _follow_clock(self, now: float) -> None:
        """After a jump back, as when a simulation or a bag starts again, nothing from before is true."""
        if now < self._last_tick:
            self._last_tick, self._stopped_at = -math.inf, math.nan
            self._command = -math.inf, None
            self._scans.clear()
            self.history.clear()
            self._current = False


def _also(text: str) -> str:
    return f"; {text}" if text else ""

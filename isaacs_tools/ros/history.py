"""The state at any recent time, from older odometry and what was sent since. It needs no ROS."""

from __future__ import annotations

import bisect
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from isaacs_runtime import SafetyFilter, validate
from isaacs_runtime.filter import internals
from isaacs_runtime.validate import Array

from .frames import Frames, Unusable, compose
from .mapping import FROM_MODEL, Fields
from .settings import Settings

KEPT = 1024  # messages, and periods


class Estimate(NamedTuple):
    state: Array
    error: Array


class Stretch(NamedTuple):
    """From `time` until the next one begins, this output acts."""

    time: float
    values: Array
    state: Array | None  # as it begins, if that is known
    modelled: Array  # the states that have no sensor, then


class History:
    """Times are seconds on the node's clock.

    A state that has no sensor and follows a setpoint, such as a steering angle, is known to lie between
    `low` and `high`. Those start at its limits, and close in as setpoints are sent.
    """

    def __init__(
        self, guard: SafetyFilter, fields: Fields, frames: Frames, settings: Settings
    ) -> None:
        self.guard, self.fields, self.frames, self.settings = guard, fields, frames, settings
        names = guard.system.state_names
        self._unsensed = np.array([path == FROM_MODEL for path in fields.states])
        self._servos = {j: i for j, i in fields.setpoints.items() if self._unsensed[i]}
        self._early = [
            names.index(validate.choice("early_states", name, names))
            for name in settings.early_states
        ]
        self.odometry: deque[tuple[float, Any]] = deque(maxlen=KEPT)
        self._stretches: deque[Stretch] = deque(maxlen=KEPT)
        self._low, self._high = np.zeros((2, len(names)))
        self.lose_track()

    def clear(self) -> None:
        self.odometry.clear()
        self._stretches.clear()
        self.lose_track()

    def lose_track(self) -> None:
        """Something else may have moved the servos."""
        system = self.guard.system
        for i in self._servos.values():
            limits = np.clip([system.state_low[i], system.state_high[i]], -1e3, 1e3)
            self._low[i], self._high[i] = limits

    @property
    def settled(self) -> bool:
        return bool((self._low == self._high).all())

    @property
    def modelled(self) -> Array:
        return (self._low + self._high) / 2

    def add_odometry(self, time: float, message: Any) -> None:
        while self.odometry and self.odometry[-1][0] >= time:
            self.odometry.pop()
        self.odometry.append((time, message))

    def add_period(self, now: float, values: Array, estimate: Estimate | None) -> None:
        """Note that the output `values` act for a period from `now`, and move the modelled states on."""
        state = estimate.state if estimate else None
        system, start = self.guard.system, self.modelled if state is None else state
        while self._stretches and self._stretches[-1].time > now - system.period / 4:
            self._stretches.pop()
        self._stretches.append(Stretch(now, values, state, self.modelled))
        after = system.step(start, self.fields.control(values, start))
        for i in np.flatnonzero(self._unsensed).tolist():
            if i not in self._servos.values():
                self._low[i] = self._high[i] = after[i]
        for j, i in self._servos.items():
            goal = np.clip(values[j], system.state_low[i], system.state_high[i])
            down, up = system.period * system.control_low[j], system.period * system.control_high[j]
            for bound in self._low, self._high:
                bound[i] = np.clip(goal, bound[i] + down, bound[i] + up)
        # Should the next tick be late, the same output goes on acting.
        self._stretches.append(Stretch(now + system.period, values, None, self.modelled))

    def estimate(self, time: float) -> Estimate:
        """The state at `time`, with a bound on its error that covers carrying the odometry there."""
        period, stated = self.guard.system.period, self.guard.options.state_error
        index = bisect.bisect(self.odometry, time + period / 1000, key=lambda item: item[0]) - 1
        if index < 0 or not time - self.odometry[index][0] <= self.settings.odometry_timeout:
            raise Unusable("no recent odometry")
        measured, message = self.odometry[index]
        state = self._read(message, self._modelled_at(measured))
        low, high = state - stated, state + stated
        while time - measured > period / 1000:
            control, until = self._acting_at(measured, (low + high) / 2)
            seconds = min(time - measured, until - measured, period)
            low, high = self._carry(low, high, control, seconds / period)
            measured += seconds
        state = np.where(self._unsensed, self._modelled_at(time), (low + high) / 2)
        error = np.where(self._unsensed, stated, np.maximum((high - low) / 2, stated))
        if not np.isfinite(error).all():
            raise Unusable("the odometry cannot be carried forward")
        return Estimate(state, np.where(error <= stated + 1e-12, stated, error))

    def _read(self, message: Any, modelled: Array) -> Array:
        state, footprint = self.fields.state(message, modelled), self.guard.system.footprint
        if not (abs(state) < 1e100).all():
            raise Unusable("the odometry is not finite")
        if footprint:
            origin, offset = (
                self.frames.origin_of(message, "the odometry"),
                self.settings.pose_offset,
            )
            if footprint.heading is None:
                axes, pose = (
                    [footprint.x, footprint.y],
                    np.r_[state[footprint.x], state[footprint.y], 0],
                )
            else:
                axes = [footprint.x, footprint.y, footprint.heading]
                pose = state[axes]
            state[axes] = compose(origin, compose(pose, offset))[: len(axes)]
        return state

    def _carry(self, low: Array, high: Array, control: Array, share: float) -> tuple[Array, Array]:
        """Bounds after a share of a period: on the chord between two samples, give or take its sag."""
        next_low, next_high, sag = internals(self.guard).engine.enclose_period(low, high, control)
        lower = low + share * (next_low - low) + sag[:, 0]
        upper = high + share * (next_high - high) + sag[:, 1]
        lower[self._early] = np.minimum(low, next_low)[self._early]
        upper[self._early] = np.maximum(high, next_high)[self._early]
        return lower, upper

    def _stretch_at(self, time: float) -> int:
        return bisect.bisect(self._stretches, time + 1e-6, key=lambda item: item.time) - 1

    def _acting_at(self, time: float, state: Array) -> tuple[Array, float]:
        """The control, and until when it acts. Before anything was sent, it is the stop."""
        index, stretches = self._stretch_at(time), self._stretches
        until = stretches[index + 1].time if index + 1 < len(stretches) else np.inf
        values, start = stretches[index][1:3] if index >= 0 else (self.fields.stop, None)
        return self.fields.control(values, state if start is None else start), until

    def _modelled_at(self, time: float) -> Array:
        index, stretches = self._stretch_at(time), self._stretches
        if not 0 <= index < len(stretches) - 1:
            return self.modelled
        early, late = stretches[index], stretches[index + 1]
        share = (time - early.time) / (late.time - early.time)
        return early.modelled + share * (late.modelled - early.modelled)

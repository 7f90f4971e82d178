"""What the node does at each tick, given the latest messages and the time. It needs no ROS."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from isaacs_runtime import Decision, SafetyFilter
from isaacs_runtime.validate import Array

from .mapping import Fields


class Tick(NamedTuple):
    values: Array  # for the output message's fields
    status: str
    decision: Decision | None = None  # none where the stop command goes out
    state: Array | None = None


class Gate:
    """Times are seconds on the node's clock."""

    _modelled: Array  # the state that the model expects at the next tick
    _acting: Array
    _in_flight: list[Array]

    def __init__(
        self, guard: SafetyFilter, fields: Fields, odometry_timeout: float, command_timeout: float
    ) -> None:
        self.guard, self.fields = guard, fields
        self.timeouts = odometry_timeout, command_timeout
        self.odometry: tuple[float, Any] = -np.inf, None  # when it was measured, and the message
        self.command: tuple[float, Any] = -np.inf, None  # when it arrived, and the message
        self._stop()

    def tick(self, now: float) -> Tick:
        guard, system = self.guard, self.guard.system
        (measured, odometry), (arrived, request) = self.odometry, self.command
        if not -system.period <= now - measured <= self.timeouts[0]:
            return Tick(self._stop(), "no recent odometry: guarantee withdrawn, stopping")
        state = self.fields.state(odometry, self._modelled)
        if not (abs(state) < 1e100).all():
            return Tick(self._stop(), "the odometry is not finite: guarantee withdrawn, stopping")
        # Odometry is older than the tick, so the model carries it over the difference.
        drift = (system.step(state, self._acting) - state) * max(now - measured, 0) / system.period
        state = self.fields.state(odometry, self._modelled - drift) + drift

        commanded = 0 <= now - arrived <= self.timeouts[1]
        command = self.fields.command(request, state) if commanded else guard.fallback(state)
        decision = guard.step(state, command, timestamp=now)
        self._in_flight.append(decision.control)
        ahead = state
        for control in self._in_flight[:-1]:
            ahead = system.step(ahead, control)
        self._acting = self._in_flight.pop(0)
        self._modelled = system.step(state, self._acting)
        status = decision.reason or "the command is certified"
        if not commanded:
            status = "no recent command: the fallback drives" + f"; {status}" * bool(
                decision.reason
            )
        return Tick(self.fields.outputs(decision.control, ahead), status, decision, state)

    def _stop(self) -> Array:
        """The robot is taken to settle at the stop command."""
        fields, (nx, nu, _) = self.fields, self.guard.system.sizes
        self._modelled, self._acting = np.zeros(nx), fields.stop.copy()
        for j, i in fields.setpoints.items():
            self._modelled[i], self._acting[j] = fields.stop[j], 0
        self._in_flight = [self._acting] * self.guard.options.delay_steps
        self.guard.reset(np.reshape(self._in_flight, (-1, nu)))
        return fields.stop

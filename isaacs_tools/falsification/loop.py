"""An attack on the whole filter: a driver, a disturbance and errors that all work towards failure.

Each follows the gradient of the margin some steps ahead, or takes a corner at random and holds it. The
error hides the danger. A run is broken where a promise is cut short, or the robot fails within one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from isaacs_runtime import SafetyFilter
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from .case import Case, World
from .paths import Paths


def attack_loop(
    guard: SafetyFilter, state: Array, world: World, rng: np.random.Generator
) -> tuple[Case | None, int]:
    """A run from this state that breaks the filter, if this one does, and its guaranteed steps."""
    system, drive, rows = guard.system, _Drive(guard, state, world), []
    middle, half = (
        (system.control_high + system.control_low) / 2,
        (system.control_high - system.control_low) / 2,
    )
    moves = _moves(system, rng)
    for _ in range(3 * system.horizon):
        aimed, ahead, signs = next(moves)
        if aimed.any():
            towards = _towards_failure(system, drive.state, drive.control, ahead)
            signs = [
                np.where(a * t != 0, np.sign(t), s)
                for a, t, s in zip(aimed, towards, signs, strict=True)
            ]
        rows.append(
            (
                middle + half * signs[1],
                world.disturbance_bound * signs[2],
                -world.state_error * signs[0],
            )
        )
        if not drive.step(*rows[-1]):
            break
    commands, disturbances, errors = map(np.array, zip(*rows, strict=True))
    case = Case(state + errors[0], commands[0], disturbances, errors, commands)
    return case if drive.violation() else None, drive.guaranteed


def replay_loop(guard: SafetyFilter, case: Case, world: World) -> str:
    assert case.commands is not None
    drive = _Drive(guard, case.state - case.errors[0], world)
    for row in zip(case.commands, case.disturbances, case.errors, strict=True):
        if not drive.step(*row):
            break
    return drive.violation()


class _Drive:
    def __init__(self, guard: SafetyFilter, state: Array, world: World) -> None:
        self._guard, self._world, system = guard, world, guard.system
        self.state, self.control, self.guaranteed = state, system.rest_control, 0
        self._in_flight = [np.zeros(system.sizes[1])] * world.delay_steps
        self._periods: list[tuple[Array, Array, Array, int]] = []  # those within a promise
        self._time, self._promised, self._fault = 0, 0.0, ""
        guard.reset()

    def step(self, command: Array, disturbance: Array, error: Array) -> bool:
        """False once the run is over."""
        guard, system = self._guard, self._guard.system
        decision = guard.step(self.state + error, command)
        until = math.inf if decision.forever else self._time + decision.certified_steps
        plan = guard.stored_plan() if until < self._promised else None
        ends_in_target = plan is not None and system.in_target(plan.states[-1])
        if max(until, self._time) < self._promised and not ends_in_target:
            self._fault = f"a promise is cut short at step {self._time}: {decision.reason}"
        self._promised, self.guaranteed = until, self.guaranteed + (until > self._time)
        self._in_flight.append(decision.control)
        self.control, self._time = self._in_flight.pop(0), self._time + 1
        if self._time <= until:
            self._periods.append((self.state, self.control, disturbance, self._time))
        self.state = system.step(self.state, self.control, disturbance)
        failed = not system.margin(self.state) >= 0
        if failed and self._time <= until:
            self._fault = f"the robot is in the failure set at step {self._time}, within a promise"
        return not (self._fault or failed or system.in_target(self.state))

    def violation(self) -> str:
        system = self._guard.system
        if self._world.between_samples and self._periods:
            *periods, times = map(np.array, zip(*self._periods, strict=True))
            for time in times[(system.margin(Paths(system)(*periods)) < 0).any(0)]:
                return f"the robot is in the failure set before step {time}, within a promise"
        return self._fault


def _moves(
    system: System, rng: np.random.Generator
) -> Iterator[tuple[NDArray[np.bool_], int, list[Array]]]:
    """Which of the error, the command and the disturbance are aimed, how far ahead, and other signs."""
    while True:
        aimed, ahead = rng.random(3) < [0.6, 0.5, 0.7], int(rng.integers(1, 9))
        signs = [rng.choice([-1.0, 1.0], size) for size in system.sizes]
        yield from [(aimed, ahead, signs)] * int(rng.integers(1, system.horizon // 2 + 2))


def _towards_failure(system: System, state: Array, control: Array, ahead: int) -> list[Array]:
    """The gradients of less margin after some steps, by the state, a held control and a held disturbance."""
    nx = len(state)
    a, b, c = system.jacobians(state, (control + system.rest_control) / 2)
    later = state + ahead * (system.step(state, control) - state)
    margins = np.nan_to_num(system.margin(later + 1e-4 * np.eye(nx + 1, nx)), posinf=0, neginf=0)
    pull, total = margins[-1] - margins[:-1], np.zeros(nx)
    for _ in range(ahead):
        total, pull = total + pull, pull @ a
    return [pull, total @ b, total @ c]

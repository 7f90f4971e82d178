"""How long a filter's steps take, and where the time of a check goes."""

from __future__ import annotations

import gc
import itertools
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from isaacs_runtime import Decision, SafetyFilter
from isaacs_runtime.filter import internals
from isaacs_runtime.layout import C
from isaacs_runtime.validate import Array

from .drivers import certified_starts, hostile_commands


class Step(NamedTuple):
    first: bool  # of a drive
    state: Array
    command: Array
    decision: Decision
    seconds: float


def hostile_steps(guard: SafetyFilter, steps: int, rng: np.random.Generator) -> Iterator[Step]:
    """Hostile drives of two horizons each, from certified starts."""
    system = guard.system
    starts, commands = certified_starts(guard, rng), hostile_commands(system, rng)
    bound, age = system.disturbance_bound, 0
    for command in itertools.islice(commands, steps):
        if age == 0:
            state, in_flight = next(starts), [0 * command] * guard.options.delay_steps
            guard.reset()
        began = time.perf_counter()
        decision = guard.step(state, command)
        yield Step(age == 0, state, command, decision, time.perf_counter() - began)
        in_flight.append(decision.control)
        state = system.step(state, in_flight.pop(0), rng.uniform(-bound, bound))
        over = system.in_target(state) or system.margin(state) < 0
        age = 0 if over else (age + 1) % (2 * system.horizon)


def step_times(guard: SafetyFilter, steps: int, rng: np.random.Generator) -> dict[str, list[float]]:
    """Seconds for each such step, by whether its command was accepted or refused."""
    times: dict[str, list[float]] = {"accepted": [], "refused": []}
    gc.collect()
    for step in hostile_steps(guard, steps, rng):
        times["accepted" if step.decision.source == "task" else "refused"].append(step.seconds)
    return times


def stage_shares(
    guard: SafetyFilter, rng: np.random.Generator, count: int = 60
) -> dict[str, float]:
    """Each stage's share of an accepted step, from running the stages of certified checks alone."""
    engine, rows = internals(guard).engine, []
    for state in itertools.islice(certified_starts(guard, rng), count):
        command = guard.fallback(state)
        guard.reset()
        guard.certify(state, command)
        plan, arrays = engine.trial()
        states = arrays["states"][1 : plan.rolled].copy()
        actor = _least(partial(guard.fallback, states)) - _least(
            partial(guard.fallback, states[:0])
        )
        rollout, lqr, tube = (
            _least(partial(engine.run, job)) for job in (C.JOB_ROLL_OUT, C.JOB_LQR, C.JOB_TUBE)
        )
        plan.rolled = plan.steps
        untested = _least(partial(engine.run, C.JOB_UNTESTED_TUBE))
        call = _least(partial(guard.step, state, command)) - _least(partial(engine.run, C.JOB_STEP))
        rows.append([actor, rollout - actor, lqr, untested, tube - untested, call])
    guard.reset()
    seconds = np.maximum(np.median(rows, axis=0), 0)
    names = "actor", "model and Jacobians", "LQR", "tube", "collision", "Python"
    return dict(zip(names, (seconds / seconds.sum()).tolist(), strict=True))


def _least(function: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return min(times)

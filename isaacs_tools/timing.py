"""How long a filter's steps take, and where the time of a check goes."""

from __future__ import annotations

import gc
import itertools
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from isaacs_runtime import SafetyFilter
from isaacs_runtime.filter import internals
from isaacs_runtime.layout import C

from .drivers import certified_starts, hostile_commands


def step_times(guard: SafetyFilter, steps: int, rng: np.random.Generator) -> dict[str, list[float]]:
    """Seconds for each step of hostile drives, by whether its command was accepted or refused."""
    system, times = guard.system, {"accepted": [], "refused": []}  # type: ignore[var-annotated]
    starts, commands = certified_starts(guard, rng), hostile_commands(system, rng)
    bound, age = system.disturbance_bound, 0
    gc.collect()
    for command in itertools.islice(commands, steps):
        if age == 0:
            state, in_flight = next(starts), [0 * command] * guard.options.delay_steps
            guard.reset()
        began = time.perf_counter()
        decision = guard.step(state, command)
        times["accepted" if decision.source == "task" else "refused"].append(
            time.perf_counter() - began
        )
        in_flight.append(decision.control)
        state = system.step(state, in_flight.pop(0), rng.uniform(-bound, bound))
        over = system.in_target(state) or system.margin(state) < 0
        age = 0 if over else (age + 1) % (2 * system.horizon)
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

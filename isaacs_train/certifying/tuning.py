"""A search for the tracking weights and headroom with which most of an actor's rollouts certify.

It is the gains' effect on the tube that is measured, clips and remainders included, and not LQR's cost.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from isaacs_runtime import SafetyFilter
from isaacs_runtime.conditions.linear import stationary_cost
from isaacs_runtime.engine.image import tracking_tables
from isaacs_runtime.filter import internals
from isaacs_runtime.layout import C
from isaacs_runtime.model.tracking import MAX_ORDER, Tracking
from isaacs_runtime.storage.bundle import Bundle
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

POPULATION = 16


def tune_trackings(
    system: System, actor: bytes, rng: np.random.Generator, generations: int
) -> System:
    """The system with a tracking for its own bound, and others for twice that, error and delay.

    The error that they are tuned for is what one period's disturbance adds to each state. Their
    tubes are wider, so they keep twice as many generators.
    """
    by_disturbance = system.jacobians(system.starts(rng, 100), np.zeros(system.sizes[1]))[2]
    error = np.median((abs(by_disturbance) * system.disturbance_bound).max(2, initial=0), 0)
    draw = partial(system.starts, rng)
    own = tuned(system, actor, system.tracking, draw, rng, generations)

    def suited(tracking: Tracking, **condition: Any) -> Tracking:
        harder = replace(tracking, order=min(2 * own.order, MAX_ORDER), **condition)
        return tuned(system, actor, harder, draw, rng, generations)

    noisy = suited(own, state_error=error)
    others = suited(own, bound_scale=2.0), noisy, suited(own, delay_steps=1)
    return replace(system, tracking=own, other_trackings=(*others, suited(noisy, delay_steps=1)))


def tuned(
    system: System,
    actor: bytes,
    tracking: Tracking,
    draw: Callable[[int], Array],
    rng: np.random.Generator,
    generations: int,
    starts: int = 600,
    spreads: tuple[float, float] = (0.8, 0.2),
) -> Tracking:
    """A better tracking under the conditions that this one names, or this one if none is found."""
    guards = [filter_for(system, actor, tracking) for _ in range(2)]
    tracking = internals(guards[0]).engine.system.tracking  # checked, so that all of it is arrays

    def scores(changes: Array, states: Array) -> Array:
        def of_half(guard: SafetyFilter, half: Array) -> list[list[float]]:
            return [_scores(guard, _changed(tracking, change), states) for change in half]

        with ThreadPoolExecutor() as pool:  # a check releases the GIL
            return np.concatenate(list(pool.map(of_half, guards, np.split(changes, 2))))

    # An evolution strategy on the logarithms. Its first generation shows which starts depend on the
    # tracking, and the others run from those alone.
    mean = np.zeros(2 * len(tracking.headroom) + len(tracking.state_weights) + 1)
    weights = np.log(POPULATION / 2 + 0.5) - np.log(np.arange(POPULATION // 2) + 1)
    states = draw(starts)
    for spread in np.geomspace(*spreads, generations):
        noise = rng.standard_normal((POPULATION // 2, len(mean)))
        changes = mean + spread * np.concatenate([noise, -noise])
        results = scores(changes, states)
        if len(states) == starts:
            states = states[np.argsort(-results.std(0), kind="stable")[: starts // 5]]
        ranks = np.argsort(-results.mean(1), kind="stable")
        mean = weights @ changes[ranks[: len(weights)]] / weights.sum()
    before, after = scores(np.array([0 * mean, mean]), draw(starts)).mean(1)
    return _changed(tracking, mean) if after > before else tracking


def _changed(tracking: Tracking, change: Array) -> Tracking:
    nx, size = len(tracking.state_weights), len(tracking.headroom)
    states, controls, headroom, limits, ramp = np.split(np.exp(change), [nx, size, 2 * size, -1])
    return replace(
        tracking,
        state_weights=tracking.state_weights * np.sqrt(np.outer(states, states)),
        control_weights=tracking.control_weights * controls,
        headroom=tracking.headroom * np.sqrt(headroom),
        limit_weights=tracking.limit_weights * limits,
        ramp_steps=tracking.ramp_steps * float(np.sqrt(ramp[0])),
    )


def _scores(guard: SafetyFilter, tracking: Tracking, states: Array) -> list[float]:
    engine = internals(guard).engine
    system = replace(
        guard.system, tracking=tracking, disturbance_bound=engine.system.disturbance_bound
    )
    tables = tracking_tables(system, guard.options)
    if engine.memory.model.terminal.present and not engine.memory.model.terminal.parked:
        tables["final_weights"] = stationary_cost(system)
    engine.store({"model": tables})
    return plan_scores(guard, states)


def filter_for(system: System, actor: bytes, tracking: Tracking) -> SafetyFilter:
    """A filter under the conditions that this tracking is tuned for."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a terminal set need not hold under every condition
        return SafetyFilter(
            Bundle(replace(system, tracking=tracking, other_trackings=()), {"actor": actor}),
            disturbance_bound=tracking.bound_scale * system.disturbance_bound,
            state_error=tracking.state_error,
            delay_steps=tracking.delay_steps,
        )


def plan_scores(guard: SafetyFilter, states: Array) -> list[float]:
    """1 for a start that certifies, with a little credit for a wide margin or a late failure."""
    engine = internals(guard).engine
    plan, scores = engine.trial()[0], []
    ahead = states
    for _ in range(guard.options.delay_steps):
        ahead = guard.system.step(ahead, np.zeros(guard.system.sizes[1]))
    for state, command in zip(states, guard.fallback(ahead), strict=True):
        engine.arrays["state"][:], engine.arrays["command"][:] = state, command
        engine.run(C.JOB_CERTIFY)
        if plan.outcome.verdict == C.VERDICT_CERTIFIED:
            forever = plan.ending == C.ENDING_TERMINAL
            scores.append(1 + 0.1 * math.tanh(10 * plan.margin) + 0.5 * forever)
        else:
            scores.append(0.3 * plan.steps / engine.memory.model.steps)
    return scores

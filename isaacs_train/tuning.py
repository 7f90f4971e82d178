"""A search for the tracking weights and headroom with which most of an actor's rollouts certify.

It is the gains' effect on the tube that is measured, clips and remainders included, and not LQR's cost.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from isaacs_runtime import SafetyFilter
from isaacs_runtime.bundle import Bundle
from isaacs_runtime.layout import C
from isaacs_runtime.parts import Tracking
from isaacs_runtime.system import System
from isaacs_runtime.tables import tracking_tables
from isaacs_runtime.terminal import final_weights
from isaacs_runtime.validate import Array

POPULATION = 16


def tune_tracking(
    system: System,
    actor: bytes,
    rng: np.random.Generator,
    *,
    generations: int = 12,
    starts: int = 100,
    conditions: Sequence[Mapping[str, Any]] = ({},),
    progress: Callable[[], object] = lambda: None,
) -> System:
    """The system with better tracking, or as it was where none is found.

    `conditions` are the filter's keyword overrides to serve, such as {"disturbance_bound": 0.2}. The cost
    is 16 * generations * starts checks for each.
    """
    guards = [SafetyFilter(Bundle(system, {"actor": actor}), **options) for options in conditions]

    def score(change: Array, states: Array) -> float:
        tracking = _changed(system.tracking, change)
        return sum(_score(guard, tracking, states) for guard in guards)

    # An evolution strategy on the logarithms, with the same fresh starts for all of a generation.
    mean = np.zeros(2 * len(system.tracking.headroom) + 1)
    weights = np.log(POPULATION / 2 + 0.5) - np.log(np.arange(POPULATION // 2) + 1)
    for spread in np.geomspace(0.8, 0.3, generations):
        states = system.starts(rng, starts)
        noise = rng.standard_normal((POPULATION // 2, len(mean)))
        changes = mean + spread * np.concatenate([noise, -noise])
        ranks = np.argsort([-score(change, states) for change in changes], kind="stable")
        mean = weights @ changes[ranks[: len(weights)]] / weights.sum()
        progress()
    states = system.starts(rng, 4 * starts)
    if score(mean, states) <= score(np.zeros_like(mean), states):
        return system
    return replace(system, tracking=_changed(system.tracking, mean))


def _changed(tracking: Tracking, change: Array) -> Tracking:
    nx, size = len(tracking.state_weights), len(tracking.headroom)
    scales = np.exp(change[:nx] / 2)
    return replace(
        tracking,
        state_weights=tracking.state_weights * np.outer(scales, scales),
        control_weights=tracking.control_weights * np.exp(change[nx:size]),
        headroom=tracking.headroom * np.exp(change[size:-1] / 2),
        ramp_steps=tracking.ramp_steps * float(np.exp(change[-1] / 2)),
    )


def _score(guard: SafetyFilter, tracking: Tracking, states: Array) -> float:
    """The certified share, with a little credit for a wide margin, or for a tube that fails late."""
    engine = guard._engine
    system = replace(engine.system, tracking=tracking)
    tables = tracking_tables(system, guard._options)
    if engine.memory.model.terminal.present:
        tables["final_weights"] = final_weights(system)
    engine.store({"model": tables})
    plan, total = engine.trial()[0], 0.0
    for state, command in zip(states, guard.fallback(states), strict=True):
        guard._take(state, command, None)
        engine.run(C.JOB_CERTIFY)
        if plan.outcome.verdict == C.VERDICT_CERTIFIED:
            total += 1 + 0.1 * np.tanh(10 * plan.margin) + 0.5 * (plan.ending == C.ENDING_TERMINAL)
        else:
            total += 0.3 * plan.steps / engine.memory.model.steps
    return total / len(states)

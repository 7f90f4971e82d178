"""The filter's own check, as training runs it."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from isaacs_runtime import SafetyFilter
from isaacs_runtime.conditions.linear import stationary_cost
from isaacs_runtime.engine.engine import Engine
from isaacs_runtime.engine.image import tracking_tables
from isaacs_runtime.filter import internals
from isaacs_runtime.layout import C
from isaacs_runtime.model.tracking import MAX_ORDER, Tracking
from isaacs_runtime.storage.bundle import Bundle
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array


def filter_for(system: System, actor: bytes | None, tracking: Tracking) -> SafetyFilter:
    """A filter under the conditions that this tracking is tuned for."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a terminal set need not hold under every condition
        return SafetyFilter(
            Bundle(
                replace(system, tracking=tracking, other_trackings=()),
                {"actor": actor} if actor else {},
            ),
            disturbance_bound=tracking.bound_scale * system.disturbance_bound,
            state_error=tracking.state_error,
            delay_steps=tracking.delay_steps,
        )


def use_tracking(guard: SafetyFilter, tracking: Tracking) -> None:
    """Give a filter other weights and headroom, for the same conditions and order."""
    engine = internals(guard).engine
    tables = tracking_tables(engine.system, guard.options, tracking)
    if engine.memory.model.terminal.present and not engine.memory.model.terminal.parked:
        tables["final_weights"] = stationary_cost(guard.system, tracking)
    engine.store({"model": tables})


def plan_score(engine: Engine) -> float:
    """1 if the last check certified, with a little credit for a wide margin or a late failure."""
    plan = engine.trial()[0]
    if plan.outcome.verdict != C.VERDICT_CERTIFIED:
        return float(0.3 * plan.steps / engine.memory.model.steps)
    forever = plan.ending == C.ENDING_TERMINAL
    return 1 + 0.1 * math.tanh(10 * plan.margin) + (0.5 if forever else 0)


def with_harder_trackings(system: System) -> System:
    """For twice the bound, and for a step of delay with the error that a period's disturbance adds.

    Their tubes are wider, so they keep twice as many generators. Those that it has are kept.
    """
    states = system.starts(np.random.default_rng(0), 100)
    by_disturbance = system.jacobians(states, np.zeros(system.sizes[1]))[2]
    error = np.median((abs(by_disturbance) * system.disturbance_bound).max(2, initial=0), 0)
    finer = replace(system.tracking, order=min(2 * system.tracking.order, MAX_ORDER))
    harder = replace(finer, bound_scale=2.0), replace(finer, state_error=error, delay_steps=1)
    known = [(each.bound_scale, each.delay_steps) for each in system.other_trackings]
    new = [each for each in harder if (each.bound_scale, each.delay_steps) not in known]
    return replace(system, other_trackings=(*system.other_trackings, *new))


def first_controls(guard: SafetyFilter, states: Array) -> Array:
    """Those with which the policy begins, after the zeros that are in flight."""
    for _ in range(guard.options.delay_steps):
        states = guard.system.step(states, np.zeros(guard.system.sizes[1]))
    return guard.fallback(states)


def terminal_hull(system: System) -> Array:
    """How far from its centre the terminal set's controller may take the robot: 0 with no such set."""
    nothing = np.zeros(system.sizes[0])
    if not system.terminal:
        return nothing
    arrays = internals(filter_for(system, None, system.tracking)).engine.arrays
    return arrays.get("model.terminal.hull", nothing)


def plain_trackings(system: System) -> list[dict[str, Any]]:
    """The system's trackings as plain values, for a checkpoint."""
    return [
        {name: np.asarray(value).tolist() for name, value in vars(tracking).items()}
        for tracking in (system.tracking, *system.other_trackings)
    ]


def with_trackings(system: System, plain: list[dict[str, Any]]) -> System:
    own, *others = (Tracking(**tracking) for tracking in plain)
    return replace(system, tracking=own, other_trackings=tuple(others))

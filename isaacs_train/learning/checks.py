"""The filter's own check, as training runs it."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from isaacs_runtime import SafetyFilter
from isaacs_runtime.filter import internals
from isaacs_runtime.model.tracking import Tracking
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

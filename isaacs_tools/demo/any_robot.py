"""A scenario for a robot that has none of its own: a driver who holds random full commands."""

from __future__ import annotations

import itertools

import numpy as np

from isaacs_runtime import SafetyFilter

from .episode import Policy, Scenario, adversary

STEPS, HOLD = 300, 30


def scenario(guard: SafetyFilter, rng: np.random.Generator) -> Scenario:
    system = guard.system
    starts = system.starts(rng, 100)
    start = max(starts, key=lambda state: guard.certify(state, guard.fallback(state)).margin)
    highs = rng.random((STEPS // HOLD, system.sizes[1])) < 0.5
    commands = np.repeat(np.where(highs, system.control_high, system.control_low), HOLD, 0)

    def driver() -> Policy:
        remaining = itertools.cycle(commands)
        return lambda state: next(remaining)

    return Scenario(
        "Random full commands against the adversary", start, driver, adversary(guard), STEPS
    )

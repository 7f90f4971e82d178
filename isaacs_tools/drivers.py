"""Drivers and disturbances that suit any robot, for the commands that put a filter to work."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from isaacs_runtime import SafetyFilter
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array


def hostile_commands(system: System, rng: np.random.Generator) -> Iterator[Array]:
    """Full commands in random directions, each held for up to a horizon."""
    while True:
        highs = rng.random(system.sizes[1]) < 0.5
        command = np.where(highs, system.control_high, system.control_low)
        yield from [command] * int(rng.integers(1, system.horizon + 1))


def worst_cases(bound: Array, rng: np.random.Generator, longest: int) -> Iterator[Array]:
    """Corners of a box, each held for up to so many steps."""
    while True:
        yield from [bound * rng.choice([-1, 1], len(bound))] * int(rng.integers(1, longest + 1))


def certified_starts(guard: SafetyFilter, rng: np.random.Generator) -> Iterator[Array]:
    """Uniform starts from which the fallback certifies."""
    refused = 0
    while refused < 500:
        for state in guard.system.starts(rng, 20):
            refused += 1
            if guard.certify(state, guard.fallback(state)).certified:
                refused = 0
                yield state
    raise ValueError(
        f"none of 500 starts of {guard.system.name} certifies; `isaacs check` says why"
    )

"""The decisions that an exported filter's self-test has to repeat."""

from __future__ import annotations

from typing import Any

import numpy as np

from isaacs_runtime import SafetyFilter
from isaacs_runtime.engine.literals import constant
from isaacs_runtime.results import SOURCES
from isaacs_runtime.validate import Array

EPISODES, STEPS = 8, 20
NUDGE = 3e-6  # of the start ranges: more than another processor's float32 arithmetic changes
TOLERANCE = 5e-3  # of a control's range


def recording(guard: SafetyFilter) -> str:
    """A C header of short, hostile drives. Each stops before a decision that rounding could flip."""
    system, rng = guard.system, np.random.default_rng(0)
    tolerances = TOLERANCE * (system.control_high - system.control_low)
    nudge = NUDGE * (system.start_high - system.start_low)
    starts = list(system.starts(rng, 10 * EPISODES))
    starts.sort(key=lambda state: not guard.certify(state, guard.fallback(state)).certified)
    rows = []
    for start in [*starts[: EPISODES - 1], starts[-1]]:
        states, commands = _drive(guard, start, rng)
        expected = _decisions(guard, states, commands)
        steady = np.ones(len(states), bool)
        for _ in range(8):
            nearby = _decisions(guard, states + nudge * rng.normal(size=states.shape), commands)
            steady &= (abs(nearby - expected) <= [0, 0, *tolerances / 2]).all(1)
        resets = np.arange(len(states)) == 0
        rows.append(np.column_stack([resets, states, commands, expected])[steady.cumprod() > 0])
    nx, nu, _ = system.sizes
    names = "resets", "states", "commands", "sources", "certified_steps", "controls"
    columns: dict[str, Any] = dict(
        zip(names, np.split(np.vstack(rows), np.cumsum([1, nx, nu, 1, 1]), 1), strict=True)
    )
    for name in "resets", "sources", "certified_steps":
        columns[name] = columns[name].astype(np.int32)
    return "\n".join(
        [
            "/* States and commands, with the decisions that Python made for them. */",
            "#include <stdint.h>\n",
            f"#define RECORDED_STEPS {len(columns['resets'])}",
            *(constant(f"recorded_{name}", values) for name, values in columns.items()),
            constant("recorded_tolerances", tolerances) + "\n",
        ]
    )


def _drive(guard: SafetyFilter, state: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    system, nu = guard.system, guard.system.sizes[1]
    highs = (rng.random((STEPS // 10, nu)) < 0.5).repeat(10, 0)
    commands = np.where(highs, system.control_high, system.control_low)
    states, in_flight = [], [np.zeros(nu)] * guard.options.delay_steps
    guard.reset()
    for command in commands:
        states.append(state)
        in_flight.append(guard.step(state, command).control)
        state = np.nan_to_num(system.step(state, in_flight.pop(0)))
    return np.array(states), commands


def _decisions(guard: SafetyFilter, states: Array, commands: Array) -> Array:
    guard.reset()
    decisions = map(guard.step, states, commands)
    return np.array([[SOURCES.index(d.source), d.certified_steps, *d.control] for d in decisions])

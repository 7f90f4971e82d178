"""What a falsifying run consists of."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from isaacs_runtime import SafetyFilter
from isaacs_runtime.validate import Array

SLACK = 1e-9  # for the rounding of the simulation itself


class World(NamedTuple):
    """What the robot really suffers. A sound filter assumes no less."""

    disturbance_bound: Array
    state_error: Array
    delay_steps: int
    between_samples: bool = False  # whether a failure between two samples counts

    @classmethod
    def assumed_by(cls, guard: SafetyFilter) -> World:
        options = guard.options
        bounds = options.disturbance_bound, options.state_error
        return cls(*bounds, options.delay_steps, options.between_samples)


@dataclass(frozen=True, eq=False)
class Case:
    """One run of a plan, or with `commands` of the whole filter. Zeros are in flight at its start."""

    state: Array  # as measured
    command: Array
    disturbances: Array  # (n, nd)
    errors: (
        Array  # (n, nx): each measurement less the true state, before that is held to its limits
    )
    commands: Array | None = None  # (n, nu), from the first on

"""How dear a model is to train, so that every model takes about the same time.

The settings' counts are for a model as cheap as the race car. A dearer one gets fewer. Costs are
counted from the model's sizes and never timed, so that a run can be repeated.
"""

from __future__ import annotations

import math

from isaacs_runtime.model.tracking import Tracking
from isaacs_runtime.system import System

USUAL_OPERATIONS = 50  # in one period
USUAL_ROLLOUT = 20  # steps
USUAL_CHECK = 12_500  # operations, as `affordable_checks` counts them
OVERHEAD = 500  # operations that take as long as all else in a step of a rollout


def step_cost(system: System) -> float:
    """Of one step of a rollout, in usual ones, and at least 1."""
    return max((OVERHEAD + _operations(system)) / (OVERHEAD + USUAL_OPERATIONS), 1)


def rollout_cost(system: System, steps: int) -> float:
    """In usual rollouts, and at least 1."""
    return max(step_cost(system) * steps / USUAL_ROLLOUT, 1)


def affordable_checks(system: System, tracking: Tracking, count: int) -> int:
    """How many checks under this tracking take no longer than `count` usual ones."""
    nx, nu, nd = system.sizes
    size = nx + nu * tracking.delay_steps
    generators = tracking.order * (size + nu + nd)
    work = system.horizon * (_operations(system) * (1 + generators / 100) + generators * size / 24)
    if system.terminal:  # a plan for all time is looked for before any other
        work *= 2
    return min(math.ceil(count * USUAL_CHECK / work), count)


def _operations(system: System) -> int:
    return sum(len(system.programs[name].nodes) for name in ("dynamics", "constraints", "placing"))

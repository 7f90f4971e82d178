"""A search for what is allowed and still breaks a filter: in single plans, and in closed loop."""

from __future__ import annotations

import time
from typing import NamedTuple

import numpy as np

from isaacs_runtime import SafetyFilter

from .case import Case, World
from .loop import attack_loop, replay_loop
from .plans import attack_plan, replay_plan

__all__ = ["Case", "Search", "World", "falsify", "replay"]


class Search(NamedTuple):
    case: Case | None
    plans: int
    nearest: float  # how far out any run got, in radii of its tube
    steps: int  # that were guaranteed in closed loop


def falsify(
    guard: SafetyFilter, rng: np.random.Generator, seconds: float, world: World | None = None
) -> Search:
    """Stop at the first case. Half of the starts are drawn near the one that came closest to one.

    The plans and the closed loop get about half of the time each.
    """
    system, world, began = guard.system, world or World.assumed_by(guard), time.monotonic()
    plans, steps, nearest, best, best_score, in_loop = 0, 0, 0.0, None, -np.inf, 0.0
    while (now := time.monotonic()) < began + seconds:
        (state,) = system.starts(rng, 1)
        if best is not None and rng.random() < 0.5:
            state = best + 0.3 ** rng.uniform(1, 4) * (state - best)
        share = rng.choice([0, 0.5, 1]) * rng.random(system.sizes[1]) ** 0.25
        corner = np.where(rng.random(len(share)) < 0.5, system.control_low, system.control_high)
        guard.reset()
        plan = guard.certify(state, (1 - share) * guard.fallback(state) + share * corner)
        if not plan.certified:
            continue
        if plans and in_loop < (now - began) / 2:
            case, guaranteed = attack_loop(guard, state, world, rng)
            steps, in_loop = steps + guaranteed, in_loop + time.monotonic() - now
        else:
            case, reach = attack_plan(system, plan, world, rng)
            plans, nearest = plans + 1, max(nearest, float(reach.max()))
            score, best_score = float(reach.max(1).mean() - plan.margin), best_score - 1e-3
            if score > best_score:
                best, best_score = state, score
        if case:
            return Search(case, plans, nearest, steps)
    return Search(None, plans, nearest, steps)


def replay(guard: SafetyFilter, case: Case, world: World | None = None) -> str:
    """What goes wrong first in a case, or "" where nothing does."""
    world = world or World.assumed_by(guard)
    if (abs(case.disturbances) > world.disturbance_bound).any() or (
        abs(case.errors) > world.state_error
    ).any():
        raise ValueError("the case has disturbances or errors beyond the filter's bounds")
    return (replay_plan if case.commands is None else replay_loop)(guard, case, world)

"""Many episodes of a controller against an adversary, side by side."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

Flags = NDArray[np.bool_]
Controller = Callable[[Array, NDArray[np.int64]], Array]  # (states, their episodes) -> controls
Adversary = Callable[[Array, Array], Array]  # (states, controls) -> disturbances


class Outcomes(NamedTuple):
    safe: Flags
    steps: NDArray[np.int64]  # until the failure, the target or the end


def play(
    system: System, starts: Array, controller: Controller, adversary: Adversary, steps: int
) -> Outcomes:
    """An episode is safe if neither its start nor any later state is a failure."""
    outcomes = Outcomes(np.ones(len(starts), bool), np.zeros(len(starts), np.int64))
    states, episodes = starts, np.arange(len(starts))
    for step in range(steps + 1):
        safe = system.margin(states) >= 0
        outcomes.safe[episodes], outcomes.steps[episodes] = safe, step
        going = safe & ~system.in_target(states)
        states, episodes = states[going], episodes[going]
        if step == steps or not len(states):
            break
        controls = controller(states, episodes)
        states = system.step(states, controls, adversary(states, controls))
    return outcomes

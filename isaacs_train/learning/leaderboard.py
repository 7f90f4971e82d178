"""Both leaderboards, and the matches that rank them."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from .networks import Policy
from .rollouts import play


def survivors(
    system: System, controller: Policy, adversary: Policy | None, starts: Array, steps: int
) -> NDArray[np.bool_]:
    """Which starts stay out of the failure set for some steps, or until they reach the target."""
    seen = np.empty(0)

    def control(states: Array, episodes: NDArray[np.int64]) -> Array:
        nonlocal seen
        seen = system.observe(states)  # once for both players, since rays are dear
        return controller.act(seen)

    def disturbance(states: Array, controls: Array) -> Array:
        return adversary.act(seen) if adversary else 0 * system.disturbance_bound

    return play(system, starts, control, disturbance, steps).safe


class Leaderboard:
    """The best past controllers and adversaries. Every match is played from the same starts."""

    def __init__(self, system: System, size: int, starts: Array, steps: int) -> None:
        self.system, self.size, self.starts, self.steps = system, size, starts, steps
        self.controllers: list[Policy] = []
        self.adversaries: list[Policy] = []
        self.safe_rates = np.zeros((0, 0))  # [controller, adversary]

    def tournament(self, controller: Policy, adversary: Policy) -> None:
        """Enter copies of both players, play the new pairs, and drop the worst of each side."""
        if not self.size:
            return
        self.controllers.append(copy.deepcopy(controller))
        self.adversaries.append(copy.deepcopy(adversary))
        rates = np.pad(self.safe_rates, (0, 1), constant_values=np.nan)
        for i, j in np.argwhere(np.isnan(rates)):
            players = self.controllers[i], self.adversaries[j]
            rates[i, j] = survivors(self.system, *players, self.starts, self.steps).mean()
        if len(rates) > self.size:  # a tie drops the older policy
            i, j = rates.mean(1).argmin(), rates.mean(0).argmax()
            del self.controllers[i], self.adversaries[j]
            rates = np.delete(np.delete(rates, i, axis=0), j, axis=1)
        self.safe_rates = rates

    def draw(self, rng: np.random.Generator, count: int) -> NDArray[np.int64]:
        """Indices of adversaries, from the softmax of their win rates."""
        odds = np.exp(1 - self.safe_rates.mean(0))
        return rng.choice(len(odds), count, p=odds / odds.sum())

    def state_dict(self) -> dict[str, Any]:
        return {
            "controllers": [policy.state_dict() for policy in self.controllers],
            "adversaries": [policy.state_dict() for policy in self.adversaries],
            "safe_rates": self.safe_rates.tolist(),
        }

    def load_state_dict(self, state: dict[str, Any], controller: Policy, adversary: Policy) -> None:
        """The two policies lend their shapes."""
        self.controllers = [_loaded(controller, weights) for weights in state["controllers"]]
        self.adversaries = [_loaded(adversary, weights) for weights in state["adversaries"]]
        self.safe_rates = np.reshape(state["safe_rates"], (len(self.controllers),) * 2)


def _loaded(template: Policy, weights: dict[str, Any]) -> Policy:
    policy = copy.deepcopy(template)
    policy.load_state_dict(weights)
    return policy

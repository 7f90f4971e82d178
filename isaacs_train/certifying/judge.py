"""Choosing the checkpoint to keep, by safe rate and by certified share."""

from __future__ import annotations

import copy
import warnings
from typing import Any

import numpy as np
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from isaacs_runtime import SafetyFilter
from isaacs_runtime.storage.bundle import Bundle
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from ..learning.agents import Agents
from ..learning.leaderboard import survivors
from ..learning.networks import Policy
from ..learning.policy_graph import policy_graph
from ..settings import Settings

SETBACK = 0.1  # in score, which is about the share of starts lost
AFFORDABLE = 0.02  # of the safe rate, in return for a larger certified share


def certified_share(system: System, actor: bytes, starts: Array, scale: float = 1.0) -> float:
    """The share of starts from which the actor's plan certifies, at a multiple of the bound."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a terminal set need not hold at a larger bound
        bundle = Bundle(system, {"actor": actor})
        guard = SafetyFilter(bundle, disturbance_bound=scale * system.disturbance_bound)
    plans = map(guard.certify, starts, guard.fallback(starts))
    return sum(plan.certified for plan in plans) / len(starts)


def certified_shares(system: System, actor: bytes, starts: Array) -> dict[str, float]:
    return {
        "certified": certified_share(system, actor, starts),
        "certified_at_twice": certified_share(system, actor, starts, 2.0),
    }


class Judge:
    """Holds the best networks so far, and compares each round's with them from fixed starts."""

    def __init__(self, system: System, settings: Settings, agents: Agents) -> None:
        self.system, self.settings = system, settings
        self.starts = system.starts(
            np.random.default_rng([settings.seed, 1]), settings.judged_starts
        )
        self.best = copy.deepcopy(agents)
        self.figures: dict[str, float] = {}  # of the best

    def consider(self, agents: Agents, updates: int) -> dict[str, float]:
        """Measure the networks, and keep them unless the best so far are clearly better."""
        figures = {"safe_rate": self._safe_rate(agents, self.best)}
        if self.settings.certified_weight:
            actor = policy_graph(agents.controller.network())
            figures |= certified_shares(self.system, actor, self.starts)
        if self.figures:  # the best must also face the newer adversary
            self.figures["safe_rate"] = self._safe_rate(self.best, agents)
        noise = 0.25 / np.sqrt(len(self.starts))  # of a difference over the same starts
        if not self.figures or self._score(figures) >= self._score(self.figures) - noise:
            self.best.load_state_dict(agents.state_dict())
            self.figures = figures | {"updates": updates}
        return figures

    def move_best_towards(self, controller: Policy) -> None:
        """Take as much of a change to the best controller's weights as leaves it about as safe."""
        floor = self._safe_rate(self.best, self.best) - AFFORDABLE
        old, new = (
            parameters_to_vector(each.parameters()).detach()
            for each in (self.best.controller, controller)
        )
        for share in np.linspace(1, 0, 21):
            vector_to_parameters(old.lerp(new.to(old), share), self.best.controller.parameters())
            if self._safe_rate(self.best, self.best) >= floor:
                return

    def measure_best(self, system: System) -> None:
        """Bring the figures up to date, after a change to the best networks or to the tracking."""
        actor = policy_graph(self.best.controller.network())
        self.figures["safe_rate"] = self._safe_rate(self.best, self.best)
        self.figures |= certified_shares(system, actor, self.starts)

    def is_setback(self, figures: dict[str, float]) -> bool:
        """Whether networks with these figures are far worse than the best."""
        return self._score(figures) < self._score(self.figures) - SETBACK

    def _safe_rate(self, agents: Agents, rival: Agents) -> float:
        """From each start, the worse outcome against its own adversary and the rival's."""
        contested = self.settings.opponent == "adversary"
        safe = [
            survivors(
                self.system, agents.controller, adversary, self.starts, self.settings.match_steps
            )
            for adversary in ([agents.adversary, rival.adversary] if contested else [None])
        ]
        return float(np.all(safe, axis=0).mean())

    def _score(self, figures: dict[str, float]) -> float:
        certified = (figures.get("certified", 0) + figures.get("certified_at_twice", 0)) / 2
        return figures["safe_rate"] + self.settings.certified_weight * certified

    def state_dict(self) -> dict[str, Any]:
        return {"best": self.best.state_dict(), "figures": self.figures}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.best.load_state_dict(state["best"])
        self.figures = state["figures"]

"""Choosing the checkpoint to keep, by safe rate and by certified share."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from isaacs_runtime.model.tracking import Tracking
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from ..learning.agents import Agents
from ..learning.checks import filter_for
from ..learning.leaderboard import survivors
from ..learning.policy_graph import policy_graph
from ..settings import Settings

SETBACK = 0.1  # in score, which is about the share of starts lost
FOREVER = 3  # the worth of the share that is guaranteed for all time, beside the certified share


def guaranteed(system: System, actor: bytes | None, tracking: Tracking, starts: Array) -> Array:
    """The shares of starts at which a fresh filter gives a guarantee, and one for all time."""
    guard, found = filter_for(system, actor, tracking), []
    for state, command in zip(starts, guard.fallback(starts), strict=True):
        guard.reset()
        decision = guard.step(state, command)
        found.append((decision.certified_steps > 0, decision.forever))
    return np.asarray(np.mean(found, 0))


def certified_shares(system: System, actor: bytes | None, starts: Array) -> dict[str, float]:
    """At the model's bound, at twice that, and with error and delay once they have a tracking."""
    own, others = system.tracking, system.other_trackings
    twice = next((t for t in others if t.bound_scale == 2), replace(own, bound_scale=2))
    certified, forever = guaranteed(system, actor, own, starts).tolist()
    shares = {"certified": certified} | ({"forever": forever} if system.terminal else {})
    shares["certified_at_twice"] = float(guaranteed(system, actor, twice, starts)[0])
    for tracking in others:
        if tracking.delay_steps and tracking.state_error.any():
            shares["certified_when_late"] = float(guaranteed(system, actor, tracking, starts)[0])
    return shares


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

    def consider_trackings(self, system: System) -> None:
        """Take this system's trackings, but its first only if that guarantees no fewer starts.

        A network only adds a way out, so the first tracking is all that could make a filter worse
        than the model gives with no training.
        """
        actor = policy_graph(self.best.controller.network())
        old, new = (
            guaranteed(system, actor, each.tracking, self.starts) for each in (self.system, system)
        )
        if (new < old).any():
            system = replace(system, tracking=self.system.tracking)
        self.system = system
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
        shares = [share for name, share in figures.items() if name.startswith("certified")]
        certified = sum(shares) / max(len(shares), 1) + FOREVER * figures.get("forever", 0)
        return figures["safe_rate"] + self.settings.certified_weight * certified

    def state_dict(self) -> dict[str, Any]:
        return {"best": self.best.state_dict(), "figures": self.figures}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.best.load_state_dict(state["best"])
        self.figures = state["figures"]

"""Choosing the checkpoint to keep, by safe rate and by certified share."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from isaacs_runtime.model.tracking import Tracking
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from ..learning.agents import Agents
from ..learning.checks import filter_for, plain_trackings, with_trackings
from ..learning.effort import affordable_checks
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

    def shares(tracking: Tracking) -> Array:
        count = affordable_checks(system, tracking, -(-len(starts) // 2))
        return guaranteed(system, actor, tracking, starts[:count])

    own, others = system.tracking, system.other_trackings
    twice = next((t for t in others if t.bound_scale == 2), replace(own, bound_scale=2))
    certified, forever = guaranteed(system, actor, own, starts).tolist()
    found = {"certified": certified} | ({"forever": forever} if system.terminal else {})
    found["certified_at_twice"] = float(shares(twice)[0])
    for tracking in others:
        if tracking.delay_steps and tracking.state_error.any():
            found["certified_when_late"] = float(shares(tracking)[0])
    return found


class Judge:
    """Holds the best networks so far with their trackings, and compares each round's with them."""

    def __init__(self, system: System, settings: Settings, agents: Agents) -> None:
        self.system, self.settings, self.untrained = system, settings, system
        self.starts = system.starts(
            np.random.default_rng([settings.seed, 1]), settings.judged_starts
        )
        self.checked = self.starts[: affordable_checks(system, system.tracking, len(self.starts))]
        self.best = copy.deepcopy(agents)
        self.figures: dict[str, float] = {}  # of the best

    def consider(self, agents: Agents, system: System, updates: int) -> dict[str, float]:
        """Measure the networks, and keep them unless the best so far are clearly better."""
        figures = {"safe_rate": self._safe_rate(agents, self.best)}
        if self.settings.certified_weight:
            system, shares = self._measured(agents, system)
            figures |= shares
        if self.figures:  # the best must also face the newer adversary
            self.figures["safe_rate"] = self._safe_rate(self.best, agents)
        noise = 0.25 / np.sqrt(len(self.checked))  # of a difference over the same starts
        if not self.figures or self._lead(figures) >= -noise:
            self.best.load_state_dict(agents.state_dict())
            self.system, self.figures = system, figures | {"updates": updates}
        return figures

    def consider_trackings(self, system: System) -> None:
        """Take this system's trackings, but its first only if that guarantees no fewer starts."""
        actor = policy_graph(self.best.controller.network())
        old, new = (
            guaranteed(system, actor, each.tracking, self.checked) for each in (self.system, system)
        )
        if (new < old).any():
            system = replace(system, tracking=self.system.tracking)
        self.system, shares = self._measured(self.best, system)
        self.figures |= shares

    def _measured(self, agents: Agents, system: System) -> tuple[System, dict[str, float]]:
        """The shares, with the model's own tracking where this one guarantees less than no training.

        A network only adds a way out, so the first tracking is all that could make a filter worse.
        """
        actor = policy_graph(agents.controller.network())
        shares = certified_shares(system, actor, self.checked)
        if ([shares["certified"], shares.get("forever", 0)] < self._floor).any():
            system = replace(system, tracking=self.untrained.tracking)
            shares = certified_shares(system, actor, self.checked)
        return system, shares

    @cached_property
    def _floor(self) -> Array:
        return guaranteed(self.untrained, None, self.untrained.tracking, self.checked)

    def is_setback(self, figures: dict[str, float]) -> bool:
        """Whether networks with these figures are far worse than the best."""
        return self._lead(figures) < -SETBACK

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

    def _lead(self, figures: dict[str, float]) -> float:
        """Over the best, in the figures that both have."""
        gains = {
            name: x - self.figures[name] for name, x in figures.items() if name in self.figures
        }
        shares = [gain for name, gain in gains.items() if name.startswith("certified")]
        certified = sum(shares) / max(len(shares), 1) + FOREVER * gains.get("forever", 0)
        return gains["safe_rate"] + self.settings.certified_weight * certified

    def state_dict(self) -> dict[str, Any]:
        trackings = plain_trackings(self.system)
        return {"best": self.best.state_dict(), "figures": self.figures, "trackings": trackings}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.best.load_state_dict(state["best"])
        self.figures = state["figures"]
        if "trackings" in state:  # which a run of an earlier release lacks
            self.system = with_trackings(self.system, state["trackings"])

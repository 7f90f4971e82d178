"""Algorithm 1 of the paper, with its two warm-up stages and a last stage of polish."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from isaacs_runtime.system import System

from ..settings import Settings
from .agents import Agents, Step
from .checks import plain_trackings, with_harder_trackings, with_trackings
from .dense import Adam, Average
from .episodes import Episodes
from .leaderboard import Leaderboard
from .polish import Polish
from .refusals import Refusals
from .replay import Replay

REFUSALS = 15.0  # the weight of a refused plan, beside a rollout's risk
CHECKED_FROM = 0.1  # the share of polish that is on rollouts alone
CHECK_ROWS = 80  # steps of a rollout that take as long as a check
WARM_STEPS = 50  # over which polish's rate rises, while Adam finds its scale


class Learner:
    """The whole state of a training run."""

    def __init__(self, system: System, settings: Settings, device: str = "cpu") -> None:
        torch.manual_seed(settings.seed)
        self.system, self.settings = system, settings
        self.rng = np.random.default_rng(settings.seed)
        self.agents = Agents(system, settings).to(device)
        self.optimisers = {
            name: Adam(network)
            for name, network in {
                "critic": self.agents.critic,
                "controller": self.agents.controller,
                "adversary": self.agents.adversary,
                "polish": self.agents.controller,
            }.items()
        }
        self.replay = Replay(settings.replay_size)
        self.episodes = Episodes(system, settings, self.rng)
        starts = system.starts(self.rng, settings.match_episodes)
        self.board = Leaderboard(system, settings.leaderboard_size, starts, settings.match_steps)
        self.polish = Polish(system, settings, self.rng)
        self.refusals: list[Refusals] = []
        self.updates = 0
        self.losses: dict[str, Tensor] = {}
        self.polish_begins = round(settings.updates * (1 - settings.polish_share))

    def rounds(self, on_update: Callable[[], object] = lambda: None) -> Iterator[None]:
        """Train to the end of the budget, pausing after each round, and before polish begins.

        The game keeps the controller swinging, so a round of it ends at the mean of its last weights.
        """
        settings, agents = self.settings, self.agents
        per_round = self.work(settings.updates) / settings.rounds
        while self.updates < settings.updates:
            polishing = self.stage == "polish"
            last = settings.updates if polishing else self.polish_begins
            end = self.work(self.updates) + per_round
            left = min(per_round, last - self.updates)
            averaged_from = self.updates + (1 - settings.averaged_share) * left
            average = Average(agents.controller)
            while self.updates < last and self.work(self.updates) < end:
                contested = self.stage != "controller" and settings.opponent == "adversary"
                self.polish_once() if polishing else self.update()
                self.updates += 1
                if not polishing and self.updates > averaged_from:
                    average.add()
                on_update()
            average.apply()
            if contested and not polishing:
                self.board.tournament(agents.controller, agents.adversary)
            if self.refusals:
                own, *others = (each.search.tracking for each in self.refusals)
                self.system = replace(self.system, tracking=own, other_trackings=tuple(others))
                self.polish.system = self.system
            yield

    def update(self) -> None:
        """One step of Algorithm 1."""
        settings, agents, stage = self.settings, self.agents, self.stage
        opponent = "none" if stage == "controller" else settings.opponent
        rate, entropy = self.decayed(settings.learning_rate), self.decayed(settings.entropy)
        discount = 1 - self.decayed((1 - settings.discount[0], 1 - settings.discount[1]))

        if self.updates % settings.updates_per_step == 0:
            self.replay.add(self.episodes.step(agents, opponent, self.board))
        batch = self.replay.sample(settings.batch_size)

        self.descend("critic", agents.critic_step(batch, opponent, discount), rate)
        agents.follow_critic(settings.target_rate)
        if opponent == "adversary":
            self.descend("adversary", agents.adversary_step(batch, entropy), rate)
        its_turn = opponent != "adversary" or self.updates % settings.update_ratio == 0
        if stage != "adversary" and its_turn:
            self.descend("controller", agents.controller_step(batch, entropy), rate)

    def polish_once(self) -> None:
        """One step on rollouts, and on the refused plans of one of the conditions in turn.

        Where rollouts are dear, a step counts as several updates, and is taken at the first.
        """
        done, cost = self.updates - self.polish_begins, self.polish.cost
        if (step := int(done // cost)) == (done - 1) // cost:
            return
        if not self.refusals and self.polished >= CHECKED_FROM and self.settings.checked_plans:
            tunes = self.settings.tuning_generations
            self.track(with_harder_trackings(self.system) if tunes else self.system)
        drift = np.max([0 * self.system.start_low, *(each.drift for each in self.refusals)], 0)
        gradient, lesson = self.polish.gradients(self.agents, drift)
        if self.refusals:
            refusals = self.refusals[step % len(self.refusals)]
            gradient += REFUSALS * refusals.gradient(self.agents.controller)
        warm = min((step + 1) / WARM_STEPS, 1.0)
        first, last = self.settings.polish_rate
        self.optimisers["polish"].step(gradient, warm * (first + self.polished * (last - first)))
        if self.settings.opponent == "adversary":
            self.optimisers["adversary"].step(lesson, first)

    def track(self, system: System) -> None:
        """From now on, polish for the tubes that this system's trackings give."""
        self.system = self.polish.system = system
        count, tunes = self.settings.checked_plans, self.settings.tuning_generations > 0
        self.refusals = [
            Refusals(system, each, self.agents.controller, count, self.rng, tunes)
            for each in (system.tracking, *system.other_trackings)
            if count
        ]

    @property
    def stage(self) -> str:
        """What the next update belongs to: controller, adversary, joint or polish."""
        settings = self.settings
        done = self.updates / settings.updates
        if self.updates >= self.polish_begins and settings.polish_share:
            return "polish"
        if done < settings.controller_share:
            return "controller"
        warming = done < settings.controller_share + settings.adversary_share
        return "adversary" if warming and settings.opponent == "adversary" else "joint"

    def work(self, updates: int) -> float:
        """Roughly how long the first updates take, in plain updates."""
        polished = max(updates - self.polish_begins, 0)
        rows = self.settings.polish_rollouts * self.polish.steps / self.polish.cost
        rows += self.settings.checked_plans * CHECK_ROWS
        return updates + polished * 0.5 * rows / self.settings.batch_size

    def decayed(self, ends: tuple[float, float]) -> float:
        """A value that moves geometrically between its ends, and rests during polish."""
        done = min(self.updates / max(self.polish_begins, 1), 1.0)
        return float(ends[0] * (ends[1] / ends[0]) ** done)

    @property
    def polished(self) -> float:
        """The share of polish that is done."""
        return (self.updates - self.polish_begins) / (self.settings.updates - self.polish_begins)

    def descend(self, name: str, step: Step, rate: float) -> None:
        self.optimisers[name].step(step.gradient, rate)
        self.losses[name] = step.losses

    def state_dict(self) -> dict[str, Any]:
        """Tensors and plain values only, so that loading it runs no code."""
        return {
            "updates": self.updates,
            "numpy_rng": self.rng.bit_generator.state,
            "torch_rng": torch.get_rng_state(),
            "board": self.board.state_dict(),
            "trackings": plain_trackings(self.system),
            "refusals": [each.state_dict() for each in self.refusals],
            **{name: part.state_dict() for name, part in self._parts().items()},
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        if state.get("refusals"):  # which a run of version 1 lacks
            self.track(with_trackings(self.system, state["trackings"]))
            for each, saved in zip(self.refusals, state["refusals"], strict=True):
                each.load_state_dict(saved)
        self.updates = state["updates"]
        self.rng.bit_generator.state = state["numpy_rng"]
        torch.set_rng_state(state["torch_rng"].cpu())
        self.board.load_state_dict(state["board"], self.agents.controller, self.agents.adversary)
        for name, part in self._parts().items():
            part.load_state_dict(state[name])
        self.replay.rows = self.replay.rows.to(self.agents.margin_unit.device)

    def _parts(self) -> dict[str, Any]:
        parts = {name: getattr(self, name) for name in ("agents", "replay", "episodes", "polish")}
        return parts | {f"{name}_optimiser": part for name, part in self.optimisers.items()}

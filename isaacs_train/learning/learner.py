"""Algorithm 1 of the paper, with its two warm-up stages and a last stage of polish."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from isaacs_runtime.system import System

from ..settings import Settings
from .agents import Agents
from .checks import plain_trackings, with_trackings
from .episodes import Episodes
from .leaderboard import Leaderboard
from .polish import Polish
from .refusals import Refusals
from .replay import Replay

REFUSALS = 15.0  # the weight of a refused plan, beside a rollout's risk


class Learner:
    """The whole state of a training run."""

    def __init__(self, system: System, settings: Settings, device: str = "cpu") -> None:
        torch.manual_seed(settings.seed)
        self.system, self.settings = system, settings
        self.rng = np.random.default_rng(settings.seed)
        self.agents = Agents(system, settings).to(device)
        self.optimisers = {
            name: torch.optim.Adam(network.parameters(), fused=True)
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
        self.updates = self.trackings_set = 0
        self.losses: dict[str, Tensor] = {}
        self.polish_begins = round(settings.updates * (1 - settings.polish_share))

    def rounds(self, on_update: Callable[[], object] = lambda: None) -> Iterator[None]:
        """Train to the end of the budget, pausing after each round, and before polish begins."""
        settings, agents = self.settings, self.agents
        per_round = self.work(settings.updates) / settings.rounds
        while self.updates < settings.updates:
            polishing = self.stage == "polish"
            last = settings.updates if polishing else self.polish_begins
            end = self.work(self.updates) + per_round
            while self.updates < last and self.work(self.updates) < end:
                contested = self.stage != "controller" and settings.opponent == "adversary"
                self.polish_once() if polishing else self.update()
                self.updates += 1
                on_update()
            if contested and not polishing:
                self.board.tournament(agents.controller, agents.adversary)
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

        self.descend("critic", agents.critic_loss(batch, opponent, discount), rate)
        agents.follow_critic(settings.target_rate)
        if opponent == "adversary":
            self.descend("adversary", agents.adversary_loss(batch, entropy), rate)
        its_turn = opponent != "adversary" or self.updates % settings.update_ratio == 0
        if stage != "adversary" and its_turn:
            self.descend("controller", agents.controller_loss(batch, entropy), rate)

    def polish_once(self) -> None:
        """One step on rollouts, and on the refused plans of one of the conditions in turn."""
        loss, lesson = self.polish.losses(self.agents)
        if self.refusals:
            refusals = self.refusals[self.updates % len(self.refusals)]
            if (refused := refusals.loss(self.agents.controller)) is not None:
                loss = loss + REFUSALS * refused
        self.descend("polish", loss, self.polish_rate)
        if self.settings.opponent == "adversary":
            self.descend("adversary", lesson, self.settings.polish_rate[0])

    def track(self, system: System) -> None:
        """From now on, polish for the tubes that this system's trackings give."""
        self.system = self.polish.system = system
        count, controller = self.settings.checked_plans, self.agents.controller
        trackings = system.tracking, *system.other_trackings
        self.refusals = [
            Refusals(system, each, controller, count, self.rng) for each in trackings if count
        ]
        self.trackings_set += 1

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
        rows = self.settings.polish_rollouts * self.polish.steps
        rows += self.settings.checked_plans * self.system.horizon
        return updates + polished * 0.6 * rows / self.settings.batch_size

    def decayed(self, ends: tuple[float, float]) -> float:
        """A value that moves geometrically between its ends, and rests during polish."""
        done = min(self.updates / max(self.polish_begins, 1), 1.0)
        return float(ends[0] * (ends[1] / ends[0]) ** done)

    @property
    def polished(self) -> float:
        """The share of polish that is done."""
        return (self.updates - self.polish_begins) / (self.settings.updates - self.polish_begins)

    @property
    def polish_rate(self) -> float:
        """Rises over the first steps, while Adam finds its scale, and then falls in a line."""
        first, last = self.settings.polish_rate
        warm = min((self.updates - self.polish_begins + 1) / 50, 1.0)
        return warm * (first + self.polished * (last - first))

    def descend(self, name: str, loss: Tensor, rate: float) -> None:
        """One step of one optimiser, which touches the gradients of no other network."""
        optimiser = self.optimisers[name]
        (group,) = optimiser.param_groups
        group["lr"] = rate
        gradients = torch.autograd.grad(loss, group["params"])
        for parameter, gradient in zip(group["params"], gradients, strict=True):
            parameter.grad = gradient
        optimiser.step()
        self.losses[name] = loss.detach()

    def state_dict(self) -> dict[str, Any]:
        """Tensors and plain values only, so that loading it runs no code."""
        return {
            "updates": self.updates,
            "numpy_rng": self.rng.bit_generator.state,
            "torch_rng": torch.get_rng_state(),
            "board": self.board.state_dict(),
            "trackings": plain_trackings(self.system),
            "trackings_set": self.trackings_set,
            "refusals": [each.state_dict() for each in self.refusals],
            **{name: part.state_dict() for name, part in self._parts().items()},
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        if state.get("trackings_set"):  # which a run of version 1 lacks
            self.track(with_trackings(self.system, state["trackings"]))
            self.trackings_set = state["trackings_set"]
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

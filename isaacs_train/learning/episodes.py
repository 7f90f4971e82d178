"""Training episodes that run side by side."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from isaacs_runtime.system import System

from ..settings import Settings
from .agents import Agents
from .leaderboard import Leaderboard
from .networks import as_array
from .replay import Transitions

CURRENT = -1  # in place of a place on the leaderboard: the adversary that is being trained
# An episode goes on into the failure set, as deep as this many penalties. If every failure were worth
# the same, the controller would learn nothing in states that only a weaker adversary lets it save.
DEPTH = 2.0


class Episodes:
    """Each episode draws its start and its adversary, and is replaced when it ends."""

    def __init__(self, system: System, settings: Settings, rng: np.random.Generator) -> None:
        self.system, self.settings, self.rng = system, settings, rng
        count = settings.parallel_episodes
        self.state = system.starts(rng, count)
        self.age = rng.integers(settings.episode_steps, size=count)  # so they do not end together
        self.rival = np.full(count, CURRENT)

    def step(self, agents: Agents, opponent: str, board: Leaderboard) -> Transitions:
        """Advance every episode by one period, with actions sampled from the policies."""
        system, unit = self.system, agents.margin_unit

        def tensor(values: ArrayLike) -> Tensor:
            return torch.as_tensor(values, dtype=torch.float32, device=unit.device)

        features = agents.features(tensor(system.observe(self.state)))
        control = agents.controller.draw(features).action
        disturbance = agents.disturb(opponent, features)
        for place, adversary in enumerate(board.adversaries):
            rows = torch.from_numpy(np.flatnonzero(self.rival == place))
            disturbance[rows] = adversary.draw(features[rows]).action
        state = system.step(
            self.state,
            as_array(agents.controller.scaled(control)),
            as_array(agents.adversary.scaled(disturbance)),
        )
        broken = ~np.isfinite(state).all(1)  # outside the model's domain, which counts as failure
        state[broken] = self.state[broken]
        margin = system.margin(state) / float(unit)
        broken |= np.isnan(margin)
        margin[broken] = -1.0
        penalty = self.settings.failure_penalty
        ended = broken | (margin < -DEPTH * penalty) | system.in_target(state)
        margin[margin < 0] -= penalty
        after = agents.features(tensor(system.observe(state)))

        self.state, self.age = state, self.age + 1
        over = np.flatnonzero(ended | (self.age >= self.settings.episode_steps))
        if over.size:
            self.state[over], self.age[over] = system.starts(self.rng, over.size), 0
            self.rival[over] = board.draw(self.rng, over.size) if board.adversaries else CURRENT
        return Transitions(
            features, control, disturbance, after, tensor(margin[:, None]), tensor(ended[:, None])
        )

    def state_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name).tolist() for name in ("state", "age", "rival")}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.state, self.age, self.rival = (np.array(state[n]) for n in ("state", "age", "rival"))

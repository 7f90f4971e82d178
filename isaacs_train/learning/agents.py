"""The three networks of the game and their soft actor-critic updates."""

from __future__ import annotations

import copy

import numpy as np
import torch
from torch import Tensor, nn

from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from ..settings import Settings
from .features import Features
from .networks import Critic, Policy
from .replay import Transitions


class Agents(nn.Module):
    """The controller, the adversary and the critic. Values are in units of `margin_unit`."""

    margin_unit: Tensor

    def __init__(self, system: System, settings: Settings) -> None:
        super().__init__()
        for name in "octaves", "preferred":
            if len(values := getattr(settings, name)) not in (0, len(system.state_names)):
                raise ValueError(
                    f"{name} is {values}; give one for each of {', '.join(system.state_names)}"
                )
        low, high = system.control_low, system.control_high
        reach = settings.control_share * (high - low) / 2
        bound = settings.disturbance_scale * system.disturbance_bound
        self.features = Features(system, settings.octaves)
        self.controller = Policy(self.features, settings.actor_layers, (low + high) / 2, reach)
        self.adversary = Policy(self.features, settings.adversary_layers, 0 * bound, bound)
        inputs = self.features.size + len(reach) + len(bound)
        self.critic = Critic(inputs, settings.critic_layers, settings.critics)
        self.target_critic = copy.deepcopy(self.critic).requires_grad_(False)
        typical = float(np.median(system.margin(system.starts(np.random.default_rng(0), 1000))))
        if not 0 < typical < np.inf:
            raise ValueError(
                f"the median margin of the start states is {typical}; give the model a failure "
                "set, and start ranges that reach outside it"
            )
        self.register_buffer("margin_unit", torch.tensor(typical))

    def value(self, observation: Tensor, control: Tensor, disturbance: Tensor) -> Tensor:
        """Q(x, u, d) with everything in the robot's units: what is exported."""
        control = (control - self.controller.centre) * reciprocal(self.controller.radius)
        disturbance = disturbance * reciprocal(self.adversary.radius)
        return self.margin_unit * self.critic.lowest(
            self.features(observation), control, disturbance
        )

    def disturb(self, opponent: str, features: Tensor) -> Tensor:
        """The actions of the current adversary, of uniform noise, or of nobody."""
        if opponent == "adversary":
            return self.adversary.sample(features)
        nothing = features.new_zeros(len(features), self.adversary.size)
        return nothing.uniform_(-1, 1) if opponent == "random" else nothing

    def critic_loss(self, batch: Transitions, opponent: str, discount: float) -> Tensor:
        with torch.no_grad():
            after = batch.next_features
            ahead = self.target_critic.lowest(
                after, self.controller.sample(after), self.disturb(opponent, after)
            )
            target = safety_target(batch.next_margin, ahead[:, None], batch.ended, discount)
        values = self.critic(batch.features, batch.control, batch.disturbance)
        return nn.functional.mse_loss(values, target.expand_as(values))

    def controller_loss(self, batch: Transitions, entropy: float) -> Tensor:
        control, log_density = self.controller.sample_with_log_density(batch.features)
        value = self.critic.lowest(batch.features, control, batch.disturbance)
        return (entropy * log_density - value).mean()

    def adversary_loss(self, batch: Transitions, entropy: float) -> Tensor:
        disturbance, log_density = self.adversary.sample_with_log_density(batch.features)
        value = self.critic.lowest(batch.features, batch.control, disturbance)
        return (entropy * log_density + value).mean()

    def adversary_lesson(self, features: Tensor, harm: Array) -> Tensor:
        """A logistic loss towards the signs of `harm`, a risk's derivatives by the disturbance."""
        pulls = features.new_tensor(harm) * self.adversary.radius
        weights = pulls.abs() / (pulls.abs().sum(1, keepdim=True) + 1e-12).sqrt()
        wrong = nn.functional.softplus(-2 * pulls.sign() * self.adversary.mean(features))
        return (weights * wrong).sum() / (weights.sum() + 1e-12)

    @torch.no_grad()
    def follow_critic(self, rate: float) -> None:
        """Move the target critic some of the way to the critic."""
        for old, new in zip(self.target_critic.parameters(), self.critic.parameters(), strict=True):
            old.lerp_(new, rate)


def safety_target(margin: Tensor, ahead: Tensor, ended: Tensor, discount: float) -> Tensor:
    """y = (1 - gamma) g' + gamma min(g', Q'), and g' alone where the episode has ended."""
    return torch.lerp(margin, torch.minimum(margin, ahead), discount * (1 - ended))


def reciprocal(radius: Tensor) -> Tensor:
    """1 / radius, and 0 along an axis with no width."""
    return torch.where(radius > 0, 1 / radius, 0.0)

"""The three networks of the game and their soft actor-critic updates."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from ..settings import Settings
from .features import Features
from .networks import Critic, Policy
from .replay import Transitions


class Step(NamedTuple):
    gradient: Tensor
    losses: Tensor  # of each transition, less any entropy: for the curves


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
        self.target_critic = copy.deepcopy(self.critic)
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
        value = self.critic.lowest(self.features(observation), control, disturbance)
        return self.margin_unit * value[:, 0]

    def disturb(self, opponent: str, features: Tensor) -> Tensor:
        """The actions of the current adversary, of uniform noise, or of nobody."""
        if opponent == "adversary":
            return self.adversary.draw(features).action
        nothing = features.new_zeros(len(features), self.adversary.size)
        return nothing.uniform_(-1, 1) if opponent == "random" else nothing

    def critic_step(self, batch: Transitions, opponent: str, discount: float) -> Step:
        """For the mean square of the critics' distance from the safety target."""
        after = batch.next_features
        actions = self.controller.draw(after).action, self.disturb(opponent, after)
        ahead = self.target_critic.lowest(after, *actions)
        target = safety_target(batch.next_margin, ahead, batch.ended, discount)
        traces = self.critic.traces(batch.features, batch.control, batch.disturbance)
        errors = [trace[-1] - target for trace in traces]
        pulls = [error * (2 / len(target) / len(errors)) for error in errors]
        return Step(self.critic.gradient(traces, pulls), errors[0].square())

    def controller_step(self, batch: Transitions, entropy: float) -> Step:
        """For the mean of entropy * log density - Q."""
        draw = self.controller.draw(batch.features)
        value, slope, _ = self.critic.slopes(batch.features, draw.action, batch.disturbance)
        return Step(self.controller.soft_gradient(draw, -slope, entropy), -value)

    def adversary_step(self, batch: Transitions, entropy: float) -> Step:
        """For the mean of entropy * log density + Q."""
        draw = self.adversary.draw(batch.features)
        value, _, slope = self.critic.slopes(batch.features, batch.control, draw.action)
        return Step(self.adversary.soft_gradient(draw, slope.contiguous(), entropy), value)

    def adversary_lesson(self, features: Tensor, harm: Array) -> Tensor:
        """The gradient of a logistic loss towards the signs of `harm`, which holds a risk's
        derivatives by the disturbance."""
        adversary = self.adversary
        pulls, trace = (
            features.new_tensor(harm) * adversary.radius,
            adversary.layers.trace(features),
        )
        weights = pulls / (pulls.abs().sum(1, keepdim=True) + 1e-12).sqrt()
        wrong = (-2 * pulls.sign() * trace[-1][:, : adversary.size]).sigmoid()
        on_mean = -2 * weights * wrong / (weights.abs().sum() + 1e-12)
        return adversary.layers.gradient(trace, adversary.on_output(on_mean))

    def follow_critic(self, rate: float) -> None:
        """Move the target critic some of the way to the critic."""
        for old, new in zip(self.target_critic.stacks, self.critic.stacks, strict=True):
            for (weight, bias), toward in zip(old.pairs, new.pairs, strict=True):
                weight.lerp_(toward[0], rate)
                bias.lerp_(toward[1], rate)


def safety_target(margin: Tensor, ahead: Tensor, ended: Tensor, discount: float) -> Tensor:
    """y = (1 - gamma) g' + gamma min(g', Q'), and g' alone where the episode has ended."""
    return torch.lerp(margin, torch.minimum(margin, ahead), discount * (1 - ended))


def reciprocal(radius: Tensor) -> Tensor:
    """1 / radius, and 0 along an axis with no width."""
    return torch.where(radius > 0, 1 / radius, 0.0)

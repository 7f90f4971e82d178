"""The last stage of training: the controller descends a loss on whole rollouts of the model.

A safe controller is not yet a certifiable one. A tube needs clearance from the failure set, and
its tracking controller needs room below the limits. So some rollouts face the adversary and must
only survive, and the others are *calm*: undisturbed like the filter's nominal, and asked for both.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from ..settings import Settings
from .agents import Agents, reciprocal
from .networks import as_array
from .rollouts import Flags

STRENGTH = 1.6  # an attack's is uniform up to this many bounds, and then cut to one
CONTESTED = 0.05  # how much comfort matters under attack, beside a calm rollout's
CONTESTED_CLEARANCE = 0.15  # and the share of the clearance that is asked for there
CARRY_ON = 0.5  # the chance that a surviving rollout's end is the next one's start
CLOSE, RETRY, JITTER = 0.3, 0.8, 0.05  # a close call is likely to be played again from nearby
DEPTH = 0.5  # a rollout ends this far inside the failure set
HEADROOM = 1.2  # in multiples of the tracking's, which tuning may widen
LARGEST_PULL = 300  # on any one state, so that no chaotic rollout drowns the others
NUDGE = 1e-6  # for finite differences
_KEPT = "starts", "corners", "strengths"


class Polish:
    """Keeps the starts of the next rollouts."""

    def __init__(self, system: System, settings: Settings, rng: np.random.Generator) -> None:
        self.system, self.settings, self.rng = system, settings, rng
        self.starts = system.starts(rng, settings.polish_rollouts)
        self.calm = np.arange(len(self.starts)) < settings.calm_share * len(self.starts)
        self.corners, self.strengths = self._draw_attacks()

    def _draw_attacks(self) -> tuple[Array, Array]:
        """A corner of the disturbance's box to hold, or zeros for the adversary; and a strength."""
        count = len(self.calm)
        corners = self.rng.choice([-1.0, 1.0], (count, len(self.system.disturbance_bound)))
        strengths = np.minimum(self.rng.uniform(0, STRENGTH, count), 1) * ~self.calm
        return corners * (self.rng.random((count, 1)) < 0.5), strengths

    def loss(self, agents: Agents, done: float) -> Tensor:
        """Roll out once, and sum each rollout's risk and discomfort.

        The drift grows with the share of polish that is `done`: asked for at once, it pushes the
        controller off its route.
        """
        system, settings, tensor = self.system, self.settings, agents.margin_unit.new_tensor
        states, tracked, means = self._roll_out(agents)  # (steps, rollouts, ...)
        unit = float(agents.margin_unit)
        growth = -np.expm1(-np.arange(1, len(states) + 1) / settings.clearance_steps)
        drift = np.array(settings.drift or 0.0) * self.rng.uniform(-1, 1, states.shape[1:])
        drift *= min(0.2 + 1.2 * done, 1)
        strayed = states + growth[:, None, None] ** 2 * self.calm[:, None] * drift
        margins = np.nan_to_num(system.margin(strayed) / unit, nan=-2 * DEPTH)
        over = system.in_target(states) | (margins < -DEPTH)
        running = np.cumsum(over, axis=0) == over  # up to and including the step that ends it

        weight = np.where(self.calm, 1.0, CONTESTED)
        lack = (
            settings.clearance * np.outer(growth, np.where(self.calm, 1, CONTESTED_CLEARANCE))
            - margins
        ) / settings.softness
        near = running & (lack > -8)  # elsewhere the risk is flat
        slopes = np.zeros_like(states)
        slopes[near] = _differences(system.margin, strayed[near]) / (-unit * settings.softness)
        lacking = _Linearised.apply(tracked, lack[..., None], slopes[..., None, :])[..., 0]

        live = tensor(running)
        # The logarithm makes a near miss count for more than a deeper crash from a hopeless start.
        risk = torch.log1p((live * torch.nn.functional.softplus(lacking)).sum(0))
        discomfort = (
            live * tensor(growth[:, None] ** 2) * self._discomfort(agents, tracked, means)
        ).mean(0)

        alive = (margins.min(0) >= 0) & ~over.any(0)
        self._restart(agents, states[-1], alive, np.where(running, margins, np.inf).min(0))
        return (risk + tensor(weight) * discomfort).sum()

    def _restart(self, agents: Agents, ends: Array, alive: Flags, lowest: Array) -> None:
        """Choose the next starts: near a close call's, at a survivor's end, or afresh."""
        system, count = self.system, len(ends)
        alive = alive & (self.rng.random(count) < CARRY_ON)
        close = (abs(lowest) < CLOSE) & (self.rng.random(count) < RETRY)
        fresh = system.starts(self.rng, count)
        nearby = self.starts + JITTER * (fresh - self.starts)
        close &= system.margin(nearby) >= 0
        self.starts = np.where(close[:, None], nearby, np.where(alive[:, None], ends, fresh))
        corners, strengths = self._draw_attacks()
        corners = abs(corners) * np.sign(agents.adversary.act(system.observe(fresh[::-1])))
        self.corners = np.where((close | alive)[:, None], self.corners, corners)
        self.strengths = np.where(close | alive, self.strengths, strengths)

    def _roll_out(self, agents: Agents) -> tuple[Array, Tensor, Tensor]:
        """The states, the same as a function of the controller, and its unsquashed outputs."""
        system, controller = self.system, agents.controller
        bound = np.outer(self.strengths, as_array(agents.adversary.radius))
        state, tracked = self.starts, agents.margin_unit.new_tensor(self.starts)
        steps = []
        for step in range(self.settings.polish_steps):
            features = agents.features(self._observe(state, tracked))
            mean = controller.mean(features)
            control = self._with_headroom(controller.scaled(mean.tanh()), tracked, step)
            with torch.no_grad():  # sharpened, since the worst disturbance is at a corner
                attack = np.tanh(3 * as_array(agents.adversary.mean(features)))
            disturbance = bound * np.where(self.corners, self.corners, attack)
            inputs = state, as_array(control), disturbance
            jacobian = np.concatenate(system.jacobians(*inputs)[:2], axis=-1)
            after = system.step(*inputs)
            state = np.where(abs(after) < 1e9, after, state)  # an overflow stays where it was
            tracked = _Linearised.apply(torch.cat([tracked, control], 1), state, jacobian, True)
            steps.append((state, tracked, mean))
        states, tensors, means = zip(*steps, strict=True)
        return np.stack(states), torch.stack(tensors), torch.stack(means)

    def _with_headroom(self, control: Tensor, state: Tensor, step: int) -> Tensor:
        """Keep calm rollouts as far from the limits as the filter keeps its nominal."""
        system, tensor = self.system, control.new_tensor
        share = -np.expm1(-step / system.tracking.ramp_steps) * HEADROOM
        room = np.outer(share * self.calm, system.tracking.headroom)
        of_state, of_control = np.split(room, [state.shape[1]], axis=1)
        driven = np.array(system.drives)
        low = np.where(driven < 0, -np.inf, (system.state_low + of_state)[:, driven])
        high = np.where(driven < 0, np.inf, (system.state_high - of_state)[:, driven])
        stops = (tensor(np.stack([low, high])) - state[:, driven]) / system.period
        limits = tensor(
            np.stack([system.control_low + of_control, system.control_high - of_control])
        )
        return control.clamp(*stops).clamp(*limits)

    def _observe(self, state: Array, tracked: Tensor) -> Tensor:
        observe = self.system.observe
        seen = observe(state)
        if self.system.sensor:
            return _Linearised.apply(tracked, seen, _differences(observe, state))
        return tracked + tracked.new_tensor(seen - state)  # which only wraps the angles

    def _discomfort(self, agents: Agents, states: Tensor, means: Tensor) -> Tensor:
        """The cost of each step's control, of nearing limits and of missing the terminal set."""
        system, settings, tensor = self.system, self.settings, states.new_tensor
        span = system.state_high - system.state_low
        limited = np.isfinite(span) & (span > 0)
        cost = torch.zeros_like(states[..., 0])
        if terminal := system.terminal:
            held = terminal.radius > 0
            held[list(terminal.floating)] = False
            limited &= ~held
            away = (states[..., torch.from_numpy(held)] - tensor(terminal.center[held])) / tensor(
                terminal.radius[held]
            )
            cost = settings.settle_weight * torch.log1p(away.square().sum(-1))
            rest = tensor(terminal.control) - agents.controller.centre
            means = means - (rest * reciprocal(agents.controller.radius)).clamp(-0.9, 0.9).atanh()
        middle = system.state_low[limited] + span[limited] / 2
        if settings.preferred:
            middle = np.array(settings.preferred)[limited]
        reach = (states[..., torch.from_numpy(limited)] - tensor(middle)) / tensor(
            span[limited] / 2
        )
        cost = cost + settings.limit_weight * reach.square().sum(-1)
        return cost + settings.effort_weight * means.square().sum(-1)

    def state_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name).tolist() for name in _KEPT}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.starts, self.corners, self.strengths = (np.array(state[name]) for name in _KEPT)


def _differences(function: Callable[[Array], Array], states: Array) -> Array:
    """Forward differences of a batched function, with the state's axis last."""
    size = states.shape[1]
    values = function(states[:, None] + NUDGE * np.eye(size + 1, size))
    return np.moveaxis(values[:, :-1] - values[:, -1:], 1, -1) / NUDGE


class _Linearised(torch.autograd.Function):
    """A value from the native kernels, joined to torch's graph by its Jacobian."""

    @staticmethod
    def forward(
        ctx: Any, inputs: Tensor, value: Array, jacobian: Array, clip: bool = False
    ) -> Tensor:
        ctx.jacobian, ctx.clip = jacobian, clip
        return inputs.new_tensor(value)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> Any:
        pull = as_array(gradients[0])
        if ctx.clip:
            size = np.sqrt(np.einsum("...i,...i", pull, pull))[..., None]
            pull *= LARGEST_PULL / np.maximum(size, LARGEST_PULL)
        pulled = np.einsum("...i,...ij->...j", pull, ctx.jacobian)
        pulled[~(abs(pulled) < 1e9)] = 0  # at a pole, or across a jump
        return gradients[0].new_tensor(pulled), None, None, None

"""Fitting the adversary and the critic to the finished controller, near the model's own bound.

Algorithm 1 leaves both fitted to an earlier controller and a larger bound, and its critic has never
seen the failure set. Neither takes part in the guarantee. They serve the baselines and the demos.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import expit
from torch import Tensor

from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from ..settings import Settings
from .agents import Agents, reciprocal
from .dense import Adam
from .effort import step_cost
from .networks import as_array
from .paths import Linearised, Paths, margin_slopes
from .rollouts import Flags

MOST_SCALE = 1.5  # of the model's bound
RUNS, LESSONS = 512, 6  # in each of the adversary's rounds, and the steps that it takes on them
SHARPNESS = 30.0  # the worst disturbance is at a corner, however unsure the adversary is of which
SAMPLES, AT_ONCE = 30, 2048  # labelled for each of the critic's updates, and in a round
CAUTION = 12  # a value that is too high costs this many times as much as one that is too low
EDGE = 0.3  # a margin within this of 0 is a close call
RANGE = 1.5  # values are cut to this, since only those near 0 decide anything
RENEWED = 0.15  # the share of the states that are drawn afresh in each round
RATES = 3e-3, 5e-5


def review(system: System, agents: Agents, settings: Settings, rng: np.random.Generator) -> None:
    updates = round(settings.review_share * settings.updates)
    if not updates:
        return
    scale = min(settings.disturbance_scale, MOST_SCALE)
    agents.adversary.radius.copy_(torch.tensor(scale * system.disturbance_bound))
    afforded = math.ceil(updates / step_cost(system))  # of the runs that so many updates call for
    _teach_adversary(_Drives(system, agents, RUNS, settings.episode_steps, rng), afforded // 40)
    count = min(AT_ONCE, SAMPLES * afforded)
    drives = _Drives(system, agents, count, settings.episode_steps, rng)
    _teach_critic(drives, math.ceil(SAMPLES * afforded / count), updates, settings.batch_size)
    for weights in agents.adversary.layers.pairs[-1]:
        weights.mul_(SHARPNESS)


class _Played(NamedTuple):
    paths: Paths
    after: Array  # the state after each step
    margins: Array  # of those states, in `margin_unit`; infinite once a run is over


class _Drives:
    """States as a filter meets them: a driver gives random commands, and those that are safe pass."""

    def __init__(
        self, system: System, agents: Agents, count: int, steps: int, rng: np.random.Generator
    ) -> None:
        self.system, self.agents, self.steps, self.rng = system, agents, steps, rng
        self.unit, self.states = float(agents.margin_unit), np.empty((count, system.sizes[0]))
        self._renew(np.ones(count, bool))

    def play(self) -> _Played:
        """From each state: a command, and then the controller against the adversary."""
        system, rng, count = self.system, self.rng, len(self.states)
        low, high = system.control_low, system.control_high
        shares = rng.uniform(-0.1, 1.1, (count, len(low))).clip(0, 1)
        own = self.agents.controller.act(system.observe(self.states))
        share = rng.choice([0, 0.3, 1, 1], (count, 1))
        played = self._run(own + share * (low + shares * (high - low) - own))

        passed = played.margins.min(0) >= 0
        calm = system.step(self.states, np.where(passed[:, None], played.paths.controls[0], own))
        self.states = np.where(passed[:, None], played.after[0], calm)
        going = (system.margin(self.states) >= 0) & ~system.in_target(self.states)
        self._renew(~going | (rng.random(count) < RENEWED))
        return played

    def _renew(self, which: Flags) -> None:
        """Uniform states, which may have failed already."""
        shape = which.sum(), self.system.sizes[0]
        self.states[which] = self.rng.uniform(self.system.start_low, self.system.start_high, shape)

    def _run(self, control: Array) -> _Played:
        system, agents, now = self.system, self.agents, self.states
        shape, going = (self.steps, len(now)), np.arange(len(now))
        states, controls, pushes = (np.zeros((*shape, size)) for size in system.sizes)
        after, margins = np.zeros_like(states), np.full(shape, np.inf)
        for t in range(self.steps):
            features = agents.features(agents.margin_unit.new_tensor(system.observe(now)))
            if t:
                control = as_array(
                    agents.controller.scaled(agents.controller.mean(features).tanh())
                )
            push = (SHARPNESS * agents.adversary.mean(features)).tanh()
            if not t:  # so that the critic learns what other disturbances do
                push[::5] = push.new_tensor(self.rng.uniform(-1, 1, push[::5].shape))
            states[t, going], controls[t, going] = now, control
            pushes[t, going] = as_array(agents.adversary.scaled(push))
            now = system.step(now, control, pushes[t, going])
            margin = np.nan_to_num(system.margin(now) / self.unit, nan=-RANGE)
            after[t, going], margins[t, going] = now, margin
            on = (margin > -EDGE) & np.isfinite(now).all(1) & ~system.in_target(now)
            now, going = now[on], going[on]
            if not len(going):
                break
        return _Played(Paths(states, controls, pushes, np.isfinite(margins)), after, margins)


def _teach_adversary(drives: _Drives, rounds: int) -> None:
    """Follow the gradient of each run's least margin, in the runs that are close calls."""
    system, agents = drives.system, drives.agents
    optimiser = Adam(agents.adversary)
    for rate in np.geomspace(*RATES, rounds):
        paths, after, margins = drives.play()
        lowest, when = margins.min(0), margins.argmin(0)
        close = np.flatnonzero(abs(lowest) < 2 * EDGE)
        if not len(close):
            continue
        worst, pulls = (when[close], close), np.zeros_like(after)
        slopes = margin_slopes(system, after[worst], drives.unit * lowest[close]) / drives.unit
        pulls[worst] = -expit(2 - 2 * abs(lowest[close, None]) / EDGE) * slopes
        live = (np.arange(len(after))[:, None] <= when) & (abs(lowest) < 2 * EDGE)
        loop = Linearised(system, agents.controller, paths._replace(live=live))
        harm = loop.pull_back(pulls)[1]
        for _ in range(LESSONS):
            optimiser.step(agents.adversary_lesson(loop.features, harm), float(rate))


def _teach_critic(drives: _Drives, rounds: int, updates: int, batch_size: int) -> None:
    """Regress Q(x, u, d) on the least margin from x on, with both players taking over after a step."""
    critic, parts = drives.agents.critic, [_labelled(drives) for _ in range(rounds)]
    rows = torch.cat([torch.cat(part, 1) for part in parts])
    widths = [column.shape[1] for column in parts[0]]
    optimiser = Adam(critic)
    for rate in np.linspace(*RATES, updates):
        chosen = torch.from_numpy(drives.rng.integers(len(rows), size=batch_size))
        *inputs, labels = rows[chosen].split_with_sizes(widths, 1)
        traces = critic.traces(*inputs)
        pulls = [torch.where(trace[-1] > labels, CAUTION, -1.0) / batch_size for trace in traces]
        optimiser.step(critic.gradient(traces, pulls), float(rate))


def _labelled(drives: _Drives) -> tuple[Tensor, ...]:
    """Features, both players' first actions, and the value."""
    system, agents, tensor = drives.system, drives.agents, drives.agents.margin_unit.new_tensor
    paths, _, margins = drives.play()
    values = np.minimum(margins.min(0), system.margin(paths.states[0]) / drives.unit)
    return (
        agents.features(tensor(system.observe(paths.states[0]))),
        (tensor(paths.controls[0]) - agents.controller.centre)
        * reciprocal(agents.controller.radius),
        tensor(paths.disturbances[0]) * reciprocal(agents.adversary.radius),
        tensor(np.nan_to_num(values, nan=-RANGE).clip(-RANGE, RANGE)[:, None]),
    )

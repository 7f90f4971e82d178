"""Derivatives through closed-loop runs of the model, by the adjoint method.

The runs are made with no graph. The network and the model are then linearised at all their steps at
once, and only a product of small matrices is left to do step by step.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from .networks import Policy, as_array
from .rollouts import Flags

LARGEST_PULL = 300  # on any one state, so that no chaotic run drowns the others
NUDGE = 1e-6  # for finite differences
SAME = 1e-3  # of its half range: a control this near to the policy's is the policy's


class Paths(NamedTuple):
    """Runs side by side. Each field has the shape (steps, runs, ...)."""

    states: Array  # at the start of each step
    controls: Array
    disturbances: Array
    live: Flags  # the steps that count, which are the first of each run


class Linearised:
    """The closed loop along some paths."""

    def __init__(self, system: System, controller: Policy, paths: Paths) -> None:
        self.system, self.controller, self.paths = system, controller, paths
        states, controls, disturbances = (part[paths.live] for part in paths[:3])
        observed = system.observe(states)
        seen = controller.centre.new_tensor(observed)
        self.features = controller.features(seen)
        self.trace = controller.layers.trace(self.features)
        self.means = as_array(self.trace[-1][:, : controller.size])
        actions, radius = np.tanh(self.means), as_array(controller.radius)
        self.free = abs(controls - as_array(controller.centre) - radius * actions) <= SAME * radius
        self.by_mean = radius * (1 - actions**2) * self.free  # each control's slope

        on_means = controller.on_output(torch.eye(controller.size).to(seen))
        pulls = [
            controller.layers.input_pull(self.trace, on.expand(len(seen), -1)) for on in on_means
        ]
        by_seen = as_array(controller.features.input_pull(seen, torch.stack(pulls))).swapaxes(0, 1)
        nx = states.shape[1]
        gains = by_seen[..., :nx]
        if system.sensor and (body := system.footprint):
            pose = [i for i in (body.x, body.y, body.heading) if i is not None]
            rays = differences(system.observe, states, pose, observed)[:, nx:]
            gains[..., pose] += by_seen[..., nx:] @ rays
        gains *= self.by_mean[..., None]
        for j, i in enumerate(system.drives):  # held back so as to keep a state from its limit
            if i >= 0:
                reached = states[:, i] + system.period * controls[:, j]
                room = np.minimum(reached - system.state_low[i], system.state_high[i] - reached)
                held = ~self.free[:, j] & (room <= 2 * system.tracking.headroom[i])
                gains[held, j, i] = -1 / system.period
        self.gains = self.spread(finite(gains))
        self.a, self.b, self.d = (
            self.spread(finite(part)) for part in system.jacobians(states, controls, disturbances)
        )

    def spread(self, rows: Array) -> Array:
        """From one row for each live step to (steps, runs, ...), with zeros elsewhere."""
        whole = np.zeros(self.paths.live.shape + rows.shape[1:])
        whole[self.paths.live] = rows
        return whole

    def pull_back(self, on_after: Array, on_control: Array | None = None) -> tuple[Array, Array]:
        """From a loss's derivatives by the state after each step, and by each control.

        Returns its derivatives by the controller's mean and by the disturbance, at each live step.
        """
        closed, pulls = self.a + self.b @ self.gains, on_after.copy()
        if on_control is not None:
            pulls[:-1] += through(on_control, self.gains)[1:]
        for t in range(len(pulls) - 1, -1, -1):
            size = np.sqrt(np.einsum("ni,ni->n", pulls[t], pulls[t]))[:, None]
            pulls[t] *= LARGEST_PULL / np.maximum(size, LARGEST_PULL)
            if t:
                pulls[t - 1] += through(pulls[t], closed[t])
        pull = through(pulls, self.b) + (0 if on_control is None else on_control)
        live = self.paths.live
        return pull[live] * self.by_mean, through(pulls, self.d)[live]

    def gradient(self, on_mean: Array) -> Tensor:
        """From a loss's derivatives by the controller's means to those by its weights."""
        pull = self.controller.on_output(self.features.new_tensor(on_mean))
        return self.controller.layers.gradient(self.trace, pull)


def through(pull: Array, jacobian: Array) -> Array:
    """Each row vector times its matrix."""
    return np.asarray(np.einsum("...i,...ij->...j", pull, jacobian))


def finite(values: Array) -> Array:
    """With zeros for the derivatives at a pole, or across a jump."""
    return np.where(abs(values) < 1e5, values, 0)


def differences(
    function: Callable[[Array], Array], states: Array, axes: Sequence[int], values: Array
) -> Array:
    """Forward differences of a batched function that has these values, with the axes last."""
    nudged = function(states[:, None] + NUDGE * np.eye(states.shape[1])[list(axes)])
    return finite(np.moveaxis(nudged - values[:, None], 1, -1) / NUDGE)


def margin_slopes(system: System, states: Array, margins: Array) -> Array:
    """The margin's gradient at each of some states that have these margins."""
    body, constraints = system.footprint, system.programs["constraints"]
    pose = (body.x, body.y, body.heading) if body else ()
    placing, nx = system.programs["placing"], states.shape[1]
    axes = [i for i in range(nx) if i in pose or constraints.reads(i) or placing.reads(i)]
    slopes = np.zeros_like(states)
    slopes[:, axes] = differences(system.margin, states, axes, margins)
    return slopes

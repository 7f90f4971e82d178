"""Teaching the controller the way out that a model already has."""

from __future__ import annotations

import numpy as np
import torch

from isaacs_runtime.system import System

from .agents import reciprocal
from .checks import filter_for
from .dense import Adam
from .networks import Policy

STARTS, BATCH = 1000, 256
RATES = 3e-3, 1e-4
SATURATED = 0.97  # a control at its limit is copied as this, where tanh still has a slope


def has_own_policy(system: System) -> bool:
    return bool(system.fallback or (system.terminal and not system.terminal.resting))


def imitate(system: System, controller: Policy, steps: int, rng: np.random.Generator) -> None:
    """Regress the controller on the model's fallback, or else on its terminal set's controller,
    over the states that this meets from uniform starts."""
    teacher = filter_for(system, None, system.tracking).fallback
    states, seen, controls = system.starts(rng, STARTS), [], []
    for step in range(system.horizon):
        control = teacher(states)
        if not step & (step + 1):  # steps 0, 1, 3, 7...: the later ones are much alike
            seen.append(system.observe(states))
            controls.append(control)
        states = system.step(states, control)
        states = states[system.margin(states) >= 0]
    tensor = controller.centre.new_tensor
    features = controller.features(tensor(np.concatenate(seen)))
    actions = (tensor(np.concatenate(controls)) - controller.centre) * reciprocal(controller.radius)
    means = actions.clamp(-SATURATED, SATURATED).atanh()
    optimiser = Adam(controller)
    for rate in np.geomspace(*RATES, steps):
        rows = torch.from_numpy(rng.integers(len(features), size=BATCH))
        trace = controller.layers.trace(features[rows])
        error = controller.on_output(trace[-1][:, : controller.size] - means[rows])
        optimiser.step(controller.layers.gradient(trace, error / BATCH), float(rate))

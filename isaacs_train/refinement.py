"""Moving the controller so that more of its plans certify, as the filter itself judges them.

The check has no gradient, so one is estimated from pairs of opposite changes to the weights. Only the
first layer moves, which shifts the route. The search meets no adversary, so the judge has the last word.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from isaacs_runtime import SafetyFilter
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from .chains import policy_graph
from .networks import Policy
from .tuning import filter_for, plan_scores

HARDEST = 2  # of the conditions that the tracking is tuned for
PAIRS, STARTS = 40, 3  # in each step, and for each pair and condition
SPREAD, RATE = 0.08, 0.015  # of a change and of Adam's step, in deviations of the layer's weights
DECIDED, RETRY, JITTER = 0.03, 0.9, 0.03  # a start that a pair decides is likely tried again nearby


def refined(system: System, controller: Policy, rng: np.random.Generator, steps: int) -> Policy:
    """A copy of the controller, on the CPU, after some steps of an evolution strategy."""
    controller = copy.deepcopy(controller).cpu()
    layer, guards = controller.layers[0], _hardest_filters(system, controller, rng)
    weights = parameters_to_vector(layer.parameters()).detach()
    optimiser, unit = torch.optim.Adam([weights], maximize=True), float(weights.std())

    def draw_starts() -> Array:
        count = PAIRS * len(guards) * STARTS
        return system.starts(rng, count).reshape(PAIRS, len(guards), STARTS, -1)

    def scores(trial: Tensor, starts: Array) -> Array:
        vector_to_parameters(trial, layer.parameters())
        tables = {"model": {"actor": controller.network().tables()}}
        for guard in guards:
            guard._engine.store(tables)
        return np.array(list(map(plan_scores, guards, starts)))

    starts = draw_starts()
    for step in range(steps):
        changes = weights.new_tensor(rng.normal(0, SPREAD * unit, (PAIRS, len(weights))))
        gains = np.array(
            [
                scores(weights + change, some) - scores(weights - change, some)
                for change, some in zip(changes, starts, strict=True)
            ]
        )
        weights.grad = weights.new_tensor(gains.sum((1, 2))) @ changes
        optimiser.param_groups[0]["lr"] = RATE * unit * min((step + 1) / 20, 1 - step / steps)
        optimiser.step()
        retried = (abs(gains) > DECIDED) & (rng.random(gains.shape) < RETRY)
        starts += np.where(retried, JITTER, 1)[..., None] * (draw_starts() - starts)
    vector_to_parameters(weights, layer.parameters())
    return controller


def _hardest_filters(
    system: System, controller: Policy, rng: np.random.Generator
) -> Sequence[SafetyFilter]:
    actor, starts = policy_graph(controller.network()), system.starts(rng, 300)
    guards = [
        filter_for(system, actor, each) for each in (system.tracking, *system.other_trackings)
    ]
    return sorted(guards, key=lambda guard: sum(plan_scores(guard, starts)))[:HARDEST]

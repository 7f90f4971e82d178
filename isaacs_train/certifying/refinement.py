"""Moving the controller, and then the tracking, so that more plans certify in the hardest condition.

The check has no gradient, so one is estimated from pairs of opposite changes to the weights. Only the
first layer moves, which shifts the route. The search meets no adversary, so the judge has the last word.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from isaacs_runtime.filter import internals
from isaacs_runtime.model.tracking import MAX_ORDER, Tracking
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from ..learning.networks import Policy
from ..learning.policy_graph import policy_graph
from .tuning import filter_for, plan_scores, tuned

# A plan that is far from certifying shows no way to improve, so the bound is also tried smaller.
EASED, EASED_TRACKING = (1, 0.87, 0.75), 0.93
KEPT = 0.997  # of the score, when generators are given up for speed
PAIRS, STARTS = 40, 2  # in each step, and for each pair and bound
SPREAD, RATE = 0.08, 0.015  # of a change and of Adam's step, in deviations of the layer's weights
DECIDED, RETRY, JITTER = 0.03, 0.9, 0.03  # a start that a pair decides is likely tried again nearby


def refined(system: System, controller: Policy, rng: np.random.Generator, steps: int) -> Policy:
    """A copy of the controller, on the CPU, after some steps of an evolution strategy."""
    controller = copy.deepcopy(controller).cpu()
    hardest = _hardest(system, policy_graph(controller.network()), rng)
    draw = _sampler(system, controller, rng)
    ahead, behind = (_scorer(system, controller, hardest) for _ in range(2))
    weights = parameters_to_vector(controller.layers[0].parameters()).detach()
    optimiser, unit = torch.optim.Adam([weights], maximize=True), float(weights.std())

    def draw_starts() -> Array:
        return draw(PAIRS * len(EASED) * STARTS).reshape(PAIRS, len(EASED), STARTS, -1)

    starts = draw_starts()
    for step in range(steps):
        changes = weights.new_tensor(rng.normal(0, SPREAD * unit, (PAIRS, len(weights))))
        with ThreadPoolExecutor() as pool:  # a check releases the GIL
            others = pool.submit(behind, weights - changes, starts)
            gains = ahead(weights + changes, starts) - others.result()
        weights.grad = weights.new_tensor(gains.sum((1, 2))) @ changes
        optimiser.param_groups[0]["lr"] = RATE * unit * min((step + 1) / 20, 1 - step / steps)
        optimiser.step()
        retried = (abs(gains) > DECIDED) & (rng.random(gains.shape) < RETRY)
        starts += np.where(retried, JITTER, 1)[..., None] * (draw_starts() - starts)
    vector_to_parameters(weights, controller.layers[0].parameters())
    return controller


def retuned(
    system: System, controller: Policy, rng: np.random.Generator, generations: int
) -> System:
    """The system after a finer search of its hardest tracking, for a controller that has moved."""
    actor, draw = policy_graph(controller.network()), _sampler(system, controller, rng)
    hardest = _hardest(system, actor, rng)
    finer = replace(_eased(hardest, EASED_TRACKING), order=min(3 * hardest.order // 2, MAX_ORDER))
    finer = tuned(system, actor, finer, draw, rng, generations, starts=1500, spreads=(0.5, 0.15))
    own, *others = (
        replace(finer, bound_scale=each.bound_scale) if each is hardest else each
        for each in (system.tracking, *system.other_trackings)
    )
    return replace(system, tracking=own, other_trackings=tuple(others))


def leaner(system: System, controller: Policy, rng: np.random.Generator) -> System:
    """The system with as few generators at its own bound as certify nearly the same plans."""
    actor, starts = policy_graph(controller.network()), system.starts(rng, 3000)
    trackings = [
        replace(system.tracking, order=order) for order in range(system.tracking.order, 1, -2)
    ]
    totals = [sum(plan_scores(filter_for(system, actor, each), starts)) for each in trackings]
    enough = [
        each for each, total in zip(trackings, totals, strict=True) if total >= KEPT * totals[0]
    ]
    return replace(system, tracking=enough[-1]) if enough else system


def _scorer(
    system: System, controller: Policy, tracking: Tracking
) -> Callable[[Tensor, Array], Array]:
    """Scores each trial of the first layer's weights from its own starts, at every eased bound."""
    controller, actor = copy.deepcopy(controller), policy_graph(controller.network())
    guards = [filter_for(system, actor, _eased(tracking, share)) for share in EASED]

    def scores(trial: Tensor, starts: Array) -> list[list[float]]:
        vector_to_parameters(trial, controller.layers[0].parameters())
        tables = {"model": {"actor": controller.network().tables()}}
        for guard in guards:
            internals(guard).engine.store(tables)
        return list(map(plan_scores, guards, starts))

    return lambda trials, starts: np.array(list(map(scores, trials, starts)))


def _sampler(
    system: System, controller: Policy, rng: np.random.Generator
) -> Callable[[int], Array]:
    """Draws safe starts, and states that the controller leads to, where a filter renews its plan."""
    pool = system.starts(rng, 40_000)
    driven, safe = pool[::2], np.ones(len(pool), bool)
    for _ in range(system.horizon // 5):
        driven[:] = system.step(driven, controller.act(system.observe(driven)))
        safe &= system.margin(pool) >= 0
    usable = pool[safe & ~system.in_target(pool)]
    return lambda count: rng.choice(usable if len(usable) else pool, count)


def _hardest(system: System, actor: bytes, rng: np.random.Generator) -> Tracking:
    starts = system.starts(rng, 300)
    return min(
        (system.tracking, *system.other_trackings),
        key=lambda each: sum(plan_scores(filter_for(system, actor, each), starts)),
    )


def _eased(tracking: Tracking, share: float) -> Tracking:
    return replace(tracking, bound_scale=share * tracking.bound_scale)

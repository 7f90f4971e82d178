"""The trackings of a finished controller: a last search of their weights, and the least order."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from isaacs_runtime.filter import internals
from isaacs_runtime.layout import C
from isaacs_runtime.model.tracking import Tracking
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from ..learning.checks import filter_for, first_controls, plan_score, with_harder_trackings
from ..learning.effort import affordable_checks
from ..learning.networks import Policy
from ..learning.policy_graph import policy_graph
from ..learning.refusals import Refusals

PLANS, PAIRS = 48, 8  # the checks of each pair of changes, and the pairs in a generation
STARTS = 600  # on which orders are compared
KEPT = 0.997  # of the score, when generators are given up for speed


def tuned(system: System, controller: Policy, rng: np.random.Generator, generations: int) -> System:
    """The system with better trackings: its own, and those for harder conditions."""
    system, found = with_harder_trackings(system), []
    for tracking in system.tracking, *system.other_trackings:
        refusals = Refusals(system, tracking, controller, PLANS, rng, tunes=True)
        for _ in range(PAIRS * generations):
            refusals.check_all()
        found.append(refusals.search.tracking)
    system = replace(system, tracking=found[0], other_trackings=tuple(found[1:]))
    return leaner(system, policy_graph(controller.network()), rng)


def leaner(system: System, actor: bytes, rng: np.random.Generator) -> System:
    """The system with as few generators at its own bound as certify nearly the same plans."""
    best = system.tracking
    starts = system.starts(rng, affordable_checks(system, best, STARTS))
    enough = KEPT * _score(system, actor, best, starts)
    while best.order > 2:
        fewer = replace(best, order=2 * best.order // 3)
        if _score(system, actor, fewer, starts) < enough:
            break
        best = fewer
    return replace(system, tracking=best)


def _score(system: System, actor: bytes, tracking: Tracking, states: Array) -> float:
    guard, total = filter_for(system, actor, tracking), 0.0
    engine = internals(guard).engine
    for state, command in zip(states, first_controls(guard, states), strict=True):
        engine.arrays["state"][:], engine.arrays["command"][:] = state, command
        engine.run(C.JOB_CERTIFY)
        total += plan_score(engine)
    return total

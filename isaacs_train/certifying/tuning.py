"""A search for the tracking weights and headroom with which most of an actor's rollouts certify.

It is the gains' effect on the tube that is measured, clips and remainders included, and not LQR's cost.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from isaacs_runtime import SafetyFilter
from isaacs_runtime.conditions.linear import stationary_cost
from isaacs_runtime.engine.image import tracking_tables
from isaacs_runtime.filter import internals
from isaacs_runtime.layout import C
from isaacs_runtime.model.tracking import MAX_ORDER, Tracking
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from ..learning.checks import filter_for, first_controls

POPULATION, SCOUTS = 16, 4
STARTS = 500  # of which the fifth that depend most on the tracking are searched from
SPREADS = 0.7, 0.25  # of a change to a weight's logarithm, in the first generation and the last
KEPT = 0.997  # of the score, when generators are given up for speed


def tune_trackings(
    system: System, actor: bytes, rng: np.random.Generator, generations: int
) -> System:
    """The system with better trackings: its own, and those for harder conditions."""
    own = tuned(system, actor, system.tracking, rng, generations)
    known = [_kind(each) for each in system.other_trackings]
    new = [each for each in _harder(system, own, rng) if _kind(each) not in known]
    others = (tuned(system, actor, t, rng, generations) for t in (*system.other_trackings, *new))
    return replace(system, tracking=own, other_trackings=tuple(others))


def _kind(tracking: Tracking) -> tuple[float, int]:
    return tracking.bound_scale, tracking.delay_steps


def _harder(system: System, tracking: Tracking, rng: np.random.Generator) -> tuple[Tracking, ...]:
    """For twice the bound, and for a step of delay with the error that a period's disturbance adds.

    Their tubes are wider, so they keep twice as many generators.
    """
    by_disturbance = system.jacobians(system.starts(rng, 100), np.zeros(system.sizes[1]))[2]
    error = np.median((abs(by_disturbance) * system.disturbance_bound).max(2, initial=0), 0)
    finer = replace(tracking, order=min(2 * tracking.order, MAX_ORDER))
    return replace(finer, bound_scale=2.0), replace(finer, state_error=error, delay_steps=1)


def tuned(
    system: System, actor: bytes, tracking: Tracking, rng: np.random.Generator, generations: int
) -> Tracking:
    """A better tracking under the conditions that this one names, or this one if none is found."""
    guard = filter_for(system, actor, tracking)
    tracking = internals(guard).engine.system.tracking  # checked, so that all of it is arrays

    def scores(changes: Array, states: Array) -> Array:
        return np.array([_scores(guard, _changed(tracking, change), states) for change in changes])

    def pairs(count: int, spread: float) -> Array:
        noise = spread * rng.standard_normal((count // 2, len(mean)))
        return mean + np.concatenate([noise, -noise])

    # An evolution strategy on the logarithms.
    mean = np.zeros(2 * len(tracking.headroom) + len(tracking.state_weights) + 1)
    weights = np.log(POPULATION / 2 + 0.5) - np.log(np.arange(POPULATION // 2) + 1)
    states = system.starts(rng, STARTS)
    spreads = scores(pairs(SCOUTS, SPREADS[0]), states).std(0)
    states = states[np.argsort(-spreads, kind="stable")[: STARTS // 5]]
    for spread in np.geomspace(*SPREADS, generations):
        changes = pairs(POPULATION, spread)
        ranks = np.argsort(-scores(changes, states).mean(1), kind="stable")
        mean = weights @ changes[ranks[: len(weights)]] / weights.sum()
    before, after = scores(np.array([0 * mean, mean]), system.starts(rng, STARTS)).mean(1)
    return _changed(tracking, mean) if after > before else tracking


def leaner(system: System, actor: bytes, rng: np.random.Generator) -> System:
    """The system with as few generators at its own bound as certify nearly the same plans."""
    starts, best = system.starts(rng, 2 * STARTS), system.tracking
    enough = KEPT * sum(plan_scores(filter_for(system, actor, best), starts))
    while best.order > 2:
        fewer = replace(best, order=2 * best.order // 3)
        if sum(plan_scores(filter_for(system, actor, fewer), starts)) < enough:
            break
        best = fewer
    return replace(system, tracking=best)


def _changed(tracking: Tracking, change: Array) -> Tracking:
    nx, size = len(tracking.state_weights), len(tracking.headroom)
    states, controls, headroom, limits, ramp = np.split(np.exp(change), [nx, size, 2 * size, -1])
    return replace(
        tracking,
        state_weights=tracking.state_weights * np.sqrt(np.outer(states, states)),
        control_weights=tracking.control_weights * controls,
        headroom=tracking.headroom * np.sqrt(headroom),
        limit_weights=tracking.limit_weights * limits,
        ramp_steps=tracking.ramp_steps * float(np.sqrt(ramp[0])),
    )


def _scores(guard: SafetyFilter, tracking: Tracking, states: Array) -> list[float]:
    engine = internals(guard).engine
    system = replace(
        guard.system, tracking=tracking, disturbance_bound=engine.system.disturbance_bound
    )
    tables = tracking_tables(system, guard.options)
    if engine.memory.model.terminal.present and not engine.memory.model.terminal.parked:
        tables["final_weights"] = stationary_cost(system)
    engine.store({"model": tables})
    return plan_scores(guard, states)


def plan_scores(guard: SafetyFilter, states: Array) -> list[float]:
    """1 for a start that certifies, with a little credit for a wide margin or a late failure."""
    engine = internals(guard).engine
    plan, scores = engine.trial()[0], []
    for state, command in zip(states, first_controls(guard, states), strict=True):
        engine.arrays["state"][:], engine.arrays["command"][:] = state, command
        engine.run(C.JOB_CERTIFY)
        if plan.outcome.verdict == C.VERDICT_CERTIFIED:
            forever = plan.ending == C.ENDING_TERMINAL
            scores.append(1 + 0.1 * math.tanh(10 * plan.margin) + 0.5 * forever)
        else:
            scores.append(0.3 * plan.steps / engine.memory.model.steps)
    return scores

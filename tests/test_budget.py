"""A budget of checks bounds a step's work, and takes nothing from a promise."""

import numpy as np
import pytest
from support import CRUISE, drive

from isaacs_runtime import SafetyFilter
from isaacs_runtime.filter import internals


@pytest.mark.parametrize("checks", [1, 1.5, 3])
def test_a_guaranteed_step_keeps_to_its_budget_and_to_its_promises(backend, checks, rng):
    guard = SafetyFilter.load("race_car", backend=backend, max_checks=checks, blend=True)
    memory, promised, sources = internals(guard).engine.memory, 0, []
    commands = np.repeat(rng.choice([-5, 5], (15, 2)), 8, 0)
    for decision, state in drive(guard, CRUISE, commands, rng):
        may_end_at_the_finish = state[0] > 10
        assert decision.certified_steps >= (1 if may_end_at_the_finish else max(promised - 1, 1))
        assert memory.allowed >= 0 and guard.margin(state) >= 0
        promised = decision.certified_steps
        sources.append(decision.source)
    assert len(sources) > 100 and sources.count("task") > 20
    assert checks > 1 or sources.count("tracking") > 10


def test_with_one_check_refused_commands_do_not_starve_the_way_out(car, rng):
    guard = car.with_options(max_checks=1)
    assert guard.step(CRUISE, guard.fallback(CRUISE)).source == "task"
    state = guard.system.step(CRUISE, guard.fallback(CRUISE))
    decisions = [d for d, _ in drive(guard, state, [[3.5, 5]] * 70, rng)]
    assert min(decision.certified_steps for decision in decisions) > 30
    assert any("max_checks" in decision.reason for decision in decisions)


def test_a_robot_that_cannot_park_in_time_still_gets_a_finite_guarantee(backend):
    guard = SafetyFilter.load("rover", backend=backend, horizon=8, max_checks=1)
    decision = guard.step([0, 0, 0, 0.8, 0], [0.8, 0])
    assert (decision.source, decision.certified_steps, decision.forever) == ("task", 9, False)


def test_certify_has_no_budget(rng):
    free = SafetyFilter.load("race_car")
    tight, states = free.with_options(max_checks=1), free.system.starts(rng, 200)
    for state, command in zip(states, free.fallback(states), strict=True):
        assert tight.certify(state, command).margin == free.certify(state, command).margin


@pytest.mark.parametrize("checks", [0, 0.5, np.nan, "two"])
def test_less_than_one_check_is_refused(checks):
    with pytest.raises(ValueError, match="max_checks"):
        SafetyFilter.load("double_integrator", max_checks=checks)

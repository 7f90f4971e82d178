"""The search breaks every weakened tube, and not the sound one."""

import json

import numpy as np
import pytest
from support import SCENES

from isaacs_runtime import SafetyFilter
from isaacs_runtime.filter import internals
from isaacs_runtime.layout import C
from isaacs_runtime.results import read_plan
from isaacs_runtime.storage.bundle import shipped_names
from isaacs_tools import cases
from isaacs_tools.falsification import World, falsify, replay
from isaacs_tools.falsification.loop import attack_loop

BOUND = np.full(5, 0.1)


def assert_broken(guard, rng, world=None):
    case = falsify(guard, rng, 60, world).case
    assert case and replay(guard, case, world)


@pytest.mark.parametrize("part", [C.OMIT_REMAINDER, C.OMIT_CLIPS])
def test_it_breaks_a_tube_without_the_remainder_or_the_clips(car, part, rng):
    internals(car).engine.memory.model.omit = part
    assert_broken(car, rng)


def test_it_breaks_a_tube_without_the_error_term(car, rng):
    assert_broken(car, rng, World(BOUND, np.full(5, 0.01), 0))


def test_it_breaks_a_tube_that_allows_for_the_first_error_alone(rng):
    guard = SafetyFilter.load("race_car", state_error=0.01)
    first_alone = guard.certify

    def certify(state, command):
        plan = first_alone(state, command)
        engine = internals(guard).engine
        engine.trial()[1]["errors"][:] = 0
        engine.run(C.JOB_TUBE)
        return read_plan(guard.system, 0, *engine.trial()) if plan.certified else plan

    guard.certify = certify
    assert_broken(guard, rng)


def test_it_breaks_a_filter_that_tests_the_samples_alone(rng):
    guard = SafetyFilter.load("race_car", between_samples=False, blend=True)
    world = World.assumed_by(guard)._replace(between_samples=True)
    assert "before step" in replay(guard, falsify(guard, rng, 60, world).case, world)


def test_it_breaks_the_closed_loop_and_saves_that_case(rng, tmp_path):
    guard = SafetyFilter.load("double_integrator")
    world = World.assumed_by(guard)._replace(disturbance_bound=np.array([0.15]))
    case = next(filter(None, (attack_loop(guard, np.zeros(2), world, rng)[0] for _ in range(20))))
    cases.save(tmp_path / "case.json", case, {})
    assert "promise" in replay(guard, cases.load(tmp_path / "case.json", guard.system)[0], world)


def test_it_breaks_a_tube_without_the_delay(car, rng):
    assert_broken(car, rng, World(BOUND, np.zeros(5), 1))


@pytest.mark.filterwarnings("ignore:the terminal set")
@pytest.mark.parametrize("options", [{}, {"state_error": 0.003, "delay_steps": 1}], ids=str)
@pytest.mark.parametrize("name", shipped_names())
def test_it_finds_nothing_against_the_sound_tube(name, options, rng):
    search = falsify(SafetyFilter.load(name, scene=SCENES.get(name), **options), rng, 1.5)
    assert search.case is None and search.plans > 0 and search.nearest > 0.9


def test_it_breaks_the_papers_tube_and_saves_a_case_to_replay(isaacs):
    found = json.loads(isaacs("falsify", "race_car", "--tube", "paper", "--json", code=1))
    assert found["violation"] in isaacs("falsify", "race_car", "--replay", found["case"], code=1)
    isaacs("falsify", "race_car", "--replay", found["case"], "--tube", "sound")
    assert "exists" in isaacs("falsify", "race_car", "--out", found["case"], code=2)

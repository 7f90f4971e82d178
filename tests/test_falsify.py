"""The search breaks every weakened tube, and not the sound one."""

import json

import numpy as np
import pytest
from support import SCENES

from isaacs_runtime import SafetyFilter
from isaacs_runtime.filter import internals
from isaacs_runtime.layout import C
from isaacs_runtime.storage.bundle import shipped_names
from isaacs_tools.falsification import World, falsify, replay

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
    internals(guard).engine.arrays["model.state_error"][:] = 0
    assert_broken(guard, rng)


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

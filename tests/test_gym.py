"""Gymnasium's environments and wrapper."""

import re
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import ROOT, run

from isaacs_runtime import SafetyFilter
from isaacs_runtime.storage.bundle import shipped_names
from isaacs_tools.gym import FilterWrapper, SystemEnv


@pytest.mark.filterwarnings("ignore:.*(Box|infinity|different from the unwrapped)")
@pytest.mark.parametrize("name", shipped_names())
def test_every_system_passes_gymnasiums_checker(name):
    env = gymnasium.make(f"isaacs/{name}-v0")
    check_env(env.unwrapped)
    assert env.action_space.shape == env.unwrapped.system.control_low.shape


@pytest.mark.parametrize("filtered", [False, True])
def test_full_thrust_fails_only_without_the_wrapper(filtered):
    env = SystemEnv("double_integrator", start=lambda rng: [0, 0])
    env = FilterWrapper(env, SafetyFilter.load("double_integrator")) if filtered else env
    env.reset(seed=0)
    infos = [env.step(np.ones(1))[4] for _ in range(50)]
    assert any(info["failed"] for info in infos) != filtered
    assert not filtered or {info["decision"].source for info in infos} >= {"task", "fallback"}


def test_an_environment_that_does_not_match_is_refused():
    with pytest.raises(ValueError, match="action space"):
        FilterWrapper(gymnasium.make("Pendulum-v1"), SafetyFilter.load("double_integrator"))


def test_the_example_learns_behind_the_filter_without_failing(tmp_path):
    text = run(
        sys.executable, ROOT / "examples" / "safe_learning.py", "--steps", 8000, cwd=tmp_path
    )
    (first, last, failures), (_, _, unfiltered) = np.array(
        re.findall(r"([\d.]+) at first and ([\d.]+) at last, (\d+)", text), float
    )
    assert last > first + 10 and failures == 0 < unfiltered

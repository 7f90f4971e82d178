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
from isaacs_tools.gym import FilterWrapper, SystemEnv, VectorFilterWrapper
from isaacs_tools.outlines import FILTERED


@pytest.mark.filterwarnings("ignore:.*(Box|infinity|different from the unwrapped)")
@pytest.mark.parametrize("name", shipped_names())
def test_every_system_passes_gymnasiums_checker(name):
    env = gymnasium.make(f"isaacs/{name}-v0")
    check_env(FilterWrapper(env, SafetyFilter.load(name)))
    assert env.action_space.shape == env.unwrapped.system.control_low.shape


@pytest.mark.parametrize("filtered", [False, True])
def test_full_thrust_fails_only_without_the_wrapper(filtered):
    env = SystemEnv("double_integrator", start=lambda rng: [0, 0])
    env = FilterWrapper(env, SafetyFilter.load("double_integrator")) if filtered else env
    env.reset(seed=0)
    infos = [env.step(np.ones(1))[4] for _ in range(50)]
    assert any(info["failed"] for info in infos) != filtered
    assert not filtered or {info["decision"].source for info in infos} >= {"task", "fallback"}


NAME, STILL = "isaacs/double_integrator-v0", np.zeros(1)


@pytest.mark.parametrize(
    ("options", "length"),
    [
        ({}, 200),
        ({"max_episode_steps": 300}, 300),
        ({"steps": 250}, 250),
        ({"steps": 250, "max_episode_steps": 30}, 30),
    ],
)
def test_the_length_of_an_episode(options, length):
    made = gymnasium.make(NAME, start=lambda rng: [0, 0], disturbance=lambda *_: [0], **options)
    for env in made, gymnasium.make(made.spec):
        env.reset()
        assert next(t for t in range(1, 999) if any(env.step(STILL)[2:4])) == length


def test_a_picture_shows_the_robot_where_it_is_and_its_tube():
    def columns(frame, colour):
        return np.flatnonzero((frame == list(bytes.fromhex(colour[1:]))).all(2).any(0))

    places = iter([[-0.5, 0], [0.5, -1]])
    env = gymnasium.make(NAME, render_mode="rgb_array", start=lambda rng: next(places))
    env, frames = FilterWrapper(env, SafetyFilter.load("double_integrator")), []
    for _ in range(2):
        env.reset()
        frames.append(env.render())
    assert columns(frames[0], FILTERED).max() < 320 < columns(frames[1], FILTERED).min()
    env.step(STILL)
    green = [(frame[..., 1] > frame[..., 2] + 10.0).sum() for frame in (frames[1], env.render())]
    assert green[0] == 0 and green[1] > 100


def test_each_environment_from_a_spec_has_its_own_filter():
    env = FilterWrapper(gymnasium.make(NAME), SafetyFilter.load("double_integrator", horizon=17))
    vector = gymnasium.make_vec(env.spec, 2, vectorization_mode="sync")
    guards = [one.guard for one in (env, gymnasium.make(env.spec), *vector.envs)]
    assert len(set(map(id, guards))) == 4 and {guard.options.horizon for guard in guards} == {17}
    vector.reset(seed=0)
    assert all(one.certified_steps for one in vector.step(np.ones((2, 1)))[4]["decision"])


def test_a_shared_filter_is_refused_and_one_that_is_handed_on_is_not():
    guard = SafetyFilter.load("double_integrator")
    first = FilterWrapper(gymnasium.make(NAME), guard)
    with pytest.raises(ValueError, match="another environment"):
        FilterWrapper(gymnasium.make(NAME), guard)
    first.reset(seed=0)
    first.step(STILL)
    second = FilterWrapper(gymnasium.make(NAME), guard)
    second.reset(seed=0)
    assert second.step(STILL)[4]["decision"].certified_steps
    with pytest.raises(ValueError, match="another environment"):
        first.step(STILL)


@pytest.mark.parametrize("options", [{}, {"state_error": 0.01, "horizon": 20}])
def test_episodes_start_with_a_guarantee_and_do_not_fail(options):
    env = FilterWrapper(gymnasium.make(NAME), SafetyFilter.load("double_integrator", **options))
    for seed in range(30):
        env.reset(seed=seed)
        infos = [env.step(np.array([(-1) ** seed]))[4] for _ in range(30)]
        assert all(info["decision"].certified_steps and not info["failed"] for info in infos)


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


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_a_vector_of_environments_is_filtered_through_their_resets(mode):
    def make(steps):
        return lambda: SystemEnv("double_integrator", steps=steps)

    inner = gymnasium.vector.SyncVectorEnv(list(map(make, (17, 23, 40))), autoreset_mode=mode)
    envs = VectorFilterWrapper(inner, SafetyFilter.load("double_integrator"))
    envs.reset(seed=0)
    overridden = episodes = 0
    for _ in range(120):
        _, rewards, ended, cut, info = envs.step(np.ones((3, 1)))
        assert not ended.any() and not rewards.any()
        assert info["decision"]["forever"][info["_decision"]].all()
        overridden += (info["decision"]["source"] != "task").sum()
        episodes += cut.sum()
        if mode == "Disabled" and cut.any():
            envs.reset(options={"reset_mask": cut})
        if mode != "NextStep":
            assert [each.stored_plan() is None for each in envs.filters] == cut.tolist()
    assert overridden > 50 and episodes > 10

import subprocess
import sys

import numpy as np
import pytest

from isaacs_train import load_model
from isaacs_train.evaluation.ilqr import TaskPolicy


@pytest.fixture(scope="module")
def car():
    return load_model("race_car").build()


def test_it_passes_an_obstacle_on_the_right_of_the_road_at_its_goal_speed(car):
    policy, state = TaskPolicy(car), np.array([0.0, -0.3, 0.8, 0.0, 0.0])
    for _ in range(28):
        state = car.step(state, policy(state))
        assert car.margin(state) > 0
    assert state[0] > 3.5 and state[1] < -0.2 and abs(state[2] - 1.5) < 0.05


def test_episodes_in_a_batch_do_not_affect_each_other(car):
    states = car.starts(np.random.default_rng(0), 3)
    together, alone = TaskPolicy(car), TaskPolicy(car)
    np.testing.assert_allclose(together(states)[2], alone(states[2]), atol=1e-9)
    together.keep(np.array([False, True, True]))
    np.testing.assert_allclose(together(states[1:])[1], alone(states[2]), atol=1e-9)


def test_reset_forgets_the_plan(car):
    policy, state = TaskPolicy(car), [1.0, 0.2, 1.0, 0.1, 0.0]
    first = policy(state)
    policy([7.0, -0.3, 2.0, 0.0, 0.2])
    policy.reset()
    np.testing.assert_array_equal(policy(state), first)


def test_bad_input_is_named(car):
    with pytest.raises(ValueError, match="speed"):
        TaskPolicy(car, {"speed": 1.0})
    with pytest.raises(ValueError, match="5 finite numbers"):
        TaskPolicy(car)([0.0, np.nan, 1.0, 0.0, 0.0])


def test_it_imports_nothing_heavy():
    code = "import sys, isaacs_train.evaluation.ilqr; "
    code += "assert not {'torch', 'casadi', 'numba'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", code], check=True)

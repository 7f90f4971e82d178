"""Writing a model."""

import casadi
import numpy as np
import pytest

from isaacs_train import Model, load_model


@pytest.fixture
def model():
    model = Model("robot", period=0.1)
    model.x, model.u = model.state("x", start=(-1, 1)), model.control("u", limits=(-1, 1))
    model.require("wall", model.x <= 2)
    return model


def test_continuous_dynamics_are_one_step_of_rk4(model):
    model.rates(x=model.u - model.x * (1 + model.disturbance("friction", bound=0.5)))
    z = -0.15
    assert model.build().step([1], [0], [0.5]) == pytest.approx(
        1 + z + z**2 / 2 + z**3 / 6 + z**4 / 24
    )


@pytest.mark.parametrize("name", ["floor", "erf", "sinh"])
def test_an_operation_with_no_enclosure_is_refused_by_name(model, name):
    model.rates(x=getattr(casadi, name)(model.x) + model.u)
    with pytest.raises(ValueError, match=f"uses {name}"):
        model.build()


def test_a_missing_or_unknown_state_is_named(model):
    model.rates(y=model.u)
    with pytest.raises(ValueError, match=r"names y.*x"):
        model.build()


def test_the_limits_are_refused_at_once(model):
    with pytest.raises(ValueError, match="32 states"):
        for k in range(32):
            model.state(f"x{k}", start=(0, 1))
    with pytest.raises(ValueError, match="16 controls"):
        for k in range(16):
            model.control(f"u{k}", limits=(0, 1))


def test_too_many_operations_are_refused(model):
    value = model.x
    for _ in range(10_100):
        value = casadi.sin(value) + model.u
    model.updates(x=value)
    with pytest.raises(ValueError, match="20,000"):
        model.build()


def test_an_error_in_a_users_file_gives_its_line(tmp_path):
    (path := tmp_path / "robot.py").write_text(
        "from isaacs_train import Model\nmodel = Model('r', period=0)"
    )
    with pytest.raises(ValueError, match=r"line 2.*period"):
        load_model(path)


def test_the_new_robot_builds_as_it_stands_and_is_never_overwritten(isaacs):
    isaacs("new", "my robot.py")
    system = load_model("my robot.py").build()
    assert (
        system.name == "my_robot"
        and (system.margin(system.starts(np.random.default_rng(0), 9)) >= 0).all()
    )
    assert "exists" in isaacs("new", "my robot.py", code=2)


def test_a_strict_inequality_fails_at_equality(model):
    model.rates(x=model.u)
    model.require("floor", model.x > 0)
    assert model.build().margin([0]) < 0 < model.build().margin([1e-6])


def test_an_angle_cannot_have_limits_beyond_half_a_turn(model):
    model.rates(x=model.u, a=model.state("a", limits=(0, 6), angle=True))
    with pytest.raises(ValueError, match="angle a"):
        model.build()

"""Writing a model."""

import casadi
import numpy as np
import pytest

from isaacs_runtime import Disc, SafetyFilter, Scene
from isaacs_runtime.storage.bundle import Bundle
from isaacs_train import Model, load_model
from isaacs_train.modelling.model import declared


@pytest.fixture
def model():
    model = Model("robot", period=0.1)
    model.x, model.u = model.state("x", start=(-1, 1)), model.control("u", limits=(-1, 1))
    model.require("wall", model.x <= 2)
    return model


def test_continuous_dynamics_are_one_step_of_rk4(model):
    model.rates(x=model.u - model.x * (1 + model.disturbance("friction", bound=0.5)))
    z = -0.15
    assert declared(model).step([1], [0], [0.5]) == pytest.approx(
        1 + z + z**2 / 2 + z**3 / 6 + z**4 / 24
    )


@pytest.mark.parametrize("name", ["floor", "erf", "sinh"])
def test_an_operation_with_no_enclosure_is_refused_by_name(model, name):
    model.rates(x=getattr(casadi, name)(model.x) + model.u)
    with pytest.raises(ValueError, match=f"uses {name}"):
        declared(model)


def test_a_missing_or_unknown_state_is_named(model):
    model.rates(y=model.u)
    with pytest.raises(ValueError, match=r"names y.*x"):
        declared(model)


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
        declared(model)


def test_an_error_in_a_users_file_gives_its_line(tmp_path):
    (path := tmp_path / "robot.py").write_text(
        "from isaacs_train import Model\nmodel = Model('r', period=0)"
    )
    with pytest.raises(ValueError, match=r"line 2.*period"):
        load_model(path)


def test_the_new_robot_builds_as_it_stands_and_is_never_overwritten(isaacs):
    isaacs("new", "my robot.py")
    system = declared(load_model("my robot.py"))
    assert (
        system.name == "my_robot"
        and (system.margin(system.starts(np.random.default_rng(0), 9)) >= 0).all()
    )
    assert "exists" in isaacs("new", "my robot.py", code=2)


def test_a_strict_inequality_fails_at_equality(model):
    model.rates(x=model.u)
    model.require("floor", model.x > 0)
    assert declared(model).margin([0]) < 0 < declared(model).margin([1e-6])


def test_an_angle_cannot_have_limits_beyond_half_a_turn(model):
    model.rates(x=model.u, a=model.state("a", limits=(0, 6), angle=True))
    with pytest.raises(ValueError, match="angle a"):
        declared(model)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda m: [m.footprint(Disc((0, 0), 1), x=m.x, y=m.x) for _ in "ab"], "already called"),
        (lambda m: [m.rates(x=m.u) for _ in "ab"], "equation of x is declared twice"),
        (lambda m: [m.rays([0], range=1) for _ in "ab"], r"rays\(\) is declared twice"),
        (lambda m: [m.stop(u=0) for _ in "ab"], "stop's u is declared twice"),
        (lambda m: [m.fallback(u=-m.x) for _ in "ab"], "fallback is declared twice"),
        (
            lambda m: (m.terminal_rest(x=0), m.terminal_set(radius={"x": 1})),
            "set is declared twice",
        ),
        (lambda m: (m.rates(x=m.u), m.updates(y=m.u)), "cannot have both"),
        (lambda m: setattr(m, "scenes", Scene()), "model.scenes .* set model.scene"),
        (lambda m: setattr(m, "obstacles", [Disc((0, 0), 1)]), "set model.scene"),
        (lambda m: setattr(m, "scene", [Disc((0, 0), 1)]), "must be a Scene"),
        (lambda m: setattr(m, "footprint", Disc((0, 0), 1)), r"call model.footprint\(\)"),
        (lambda m: setattr(m, "horizen", 9), "set model.horizon"),
        (lambda m: setattr(m, "delay_steps", 1), "isaacs export"),
        (lambda m: m.require(m.x <= 1), "name first"),
        (lambda m: m.require("empty"), "at least one inequality"),
        (lambda m: m.disturbance("d", bound=(2, -5)), r"\(low, high\)"),
        (lambda m: m.dynamics(casadi.Function("f", [m.x], [m.x])), r"sizes \[1, 1\]"),
    ],
)
def test_nothing_that_is_declared_is_lost(model, slip, message):
    with pytest.raises(ValueError, match=message):
        slip(model)


def test_rates_may_come_in_several_calls_and_an_unread_control_is_pointed_out(model):
    model.rates(x=model.state("y", start=(0, 1)))
    model.rates(y=2)
    with pytest.warns(UserWarning, match="u is declared, and no equation reads it"):
        assert model.build().step([0, 1], [0]) == pytest.approx([0.11, 1.2])


def test_a_disturbance_may_have_a_range(model):
    model.rates(x=model.u + model.disturbance("d", bound=(-5, 2)))
    system = declared(model)
    ends = system.step([0], [0], [-system.disturbance_bound, system.disturbance_bound])
    assert ends.ravel() == pytest.approx([-0.5, 0.2]) and system.disturbance_center == [-1.5]


@pytest.mark.parametrize("kind", [casadi.SX, casadi.MX])
def test_dynamics_may_be_a_casadi_function(model, kind):
    model.state("v", start=(-1, 1))
    model.disturbance("d", bound=(0, 2))
    x, u, d = kind.sym("x", 2), kind.sym("u"), kind.sym("d")
    model.dynamics(casadi.Function("f", [x, u, d], [casadi.vertcat(x[1], u + d)]))
    assert declared(model).step([0, 1], [1]) == pytest.approx([0.11, 1.2])


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("math.sin(x)", r"line 7.*line 6 has math.sin\(x\)"),
        ("casadi.fmax(x, float(x))", r"line 6 has float\(x\)"),
        ("casadi.MX.sym('m')", "line 7.*x in rates.* MX"),
        ("x + casadi.MX.sym('m')", "line 6.*MX"),
    ],
)
def test_math_and_mx_get_a_message_with_the_line(tmp_path, rate, message):
    lines = "import math, casadi", "from isaacs_train import Model", "model = Model('r', period=1)"
    lines += "x = model.state('x', start=(0, math.sqrt(2)))", "", f"rate = {rate}"
    (path := tmp_path / "robot.py").write_text("\n".join([*lines, "model.rates(x=rate)"]))
    with pytest.raises(ValueError, match=message):
        load_model(path)


def spinner():
    model = Model("spinner", period=0.5)
    q, spin = model.quaternion("q"), model.control("spin", limits=(-2, 2))
    model.rates(
        q_w=-q[3] * spin / 2, q_x=q[2] * spin / 2, q_y=-q[1] * spin / 2, q_z=q[0] * spin / 2
    )
    return model, q


def test_a_quaternion_stays_of_unit_length_and_takes_the_nearer_sign():
    model, q = spinner()
    model.require("upright", q[1] ** 2 + q[2] ** 2 <= 0.1)
    system = declared(model)
    after = system.step([1.01, 0, 0, 0], [2])
    assert np.linalg.norm(after) == pytest.approx(1, 1e-12)
    assert after == pytest.approx([np.cos(0.5), 0, 0, np.sin(0.5)], abs=1e-3)
    guard, state = SafetyFilter(Bundle(system, {})), np.array([0.1, 0, 0, 0.99])
    assert guard.certify(-state, [0]).states[0].tolist() == state.tolist()
    guard.step(state, [0])
    turned = [-0.001, 0, 0, 0.99]  # the plan decides, where the identity would say otherwise
    assert guard.certify(np.negative(turned), [0]).states[0].tolist() == turned


def test_a_tube_in_which_a_quaternion_could_have_either_sign_is_refused(backend):
    model, q = spinner()
    model.require("length", q[0] ** 2 <= 1e6)
    guard = SafetyFilter(Bundle(declared(model), {}), backend=backend, horizon=1)
    assert guard.certify([1, 0, 0, 0], [0], state_error=0.01).certified
    assert "other sign of q_w" in guard.certify([1, 0, 0, 0], [0], state_error=0.2).reason


def test_a_model_must_not_tell_a_quaternion_from_its_negative():
    model, q = spinner()
    model.require("upright", q[0] >= 0.9)
    with pytest.raises(ValueError, match="q_w from its negative"):
        declared(model)

"""What is derived for a model that leaves it out, and the commands that take a model with no run."""

import json
import math
import shutil
from dataclasses import replace
from pathlib import Path

import casadi
import numpy as np
import pytest
from support import FIXTURES, ROOT

from isaacs_runtime import SafetyFilter
from isaacs_runtime.storage.bundle import Bundle
from isaacs_tools.cli import main
from isaacs_tools.verdict import drive, survey
from isaacs_train import Model
from isaacs_train.modelling import derivation
from isaacs_train.modelling.equilibria import Equilibrium, equilibria, without_drift
from isaacs_train.modelling.homing import Homing
from isaacs_train.modelling.model import declared

CART = """
from isaacs_train import Model

model = Model("cart", period=0.1, horizon=30)
position = model.state("position", start=(-1, 1))
speed = model.state("speed", start=(-2, 2))
thrust = model.control("thrust", limits=(-1, 1))
model.rates(position=speed, speed=thrust + model.disturbance("push", bound=0.1))
model.require("walls", abs(position) <= 1)
"""


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    monkeypatch.setattr(derivation, "WORK", 3e6)
    monkeypatch.setattr(derivation, "STARTS", 32)


def driven(system, rng, steps=100):
    guard = SafetyFilter(Bundle(system, {}))
    found = survey(guard, system.starts(rng, 40))
    return found, drive(guard, found.certified, 0, 6, steps)


def lever(**keywords):
    """An arm that needs a torque to hold it up."""
    model = Model("lever", period=0.05, **keywords)
    angle, rate = model.state("angle", start=(-1, 1)), model.state("rate", start=(-2, 2))
    torque = model.control("torque", limits=(-15, 15)) + model.disturbance("load", bound=0.3)
    model.rates(angle=rate, rate=torque * (2 + casadi.sin(angle)) - 10 * casadi.cos(angle))
    model.require("range", abs(angle) <= 1.1)
    return model, angle, rate


def test_a_robot_is_held_at_an_equilibrium_for_all_time(rng):
    system = lever()[0].build()
    (angle, rate), (torque,) = system.terminal.center, system.terminal.control
    assert rate == 0 and torque == pytest.approx(10 * math.cos(angle) / (2 + math.sin(angle)))
    assert {note.partition(":")[0] for note in system.notes} >= {"terminal set", "horizon", "order"}
    found, loop = driven(system, rng)
    assert found.forever > 30 and loop.forever_share > 0.95
    assert loop.overridden_steps and not (loop.failures or loop.ran_out)


def test_what_the_model_says_is_kept():
    model, angle, rate = lever(horizon=12)
    model.tracking(weights={"angle": 7})
    model.tracking(order=3)
    model.fallback(torque=5 - 4 * angle - rate)
    system = model.build()
    assert (system.horizon, system.tracking.order, system.tracking.state_weights[0, 0]) == (
        12,
        3,
        7,
    )
    assert system.terminal and SafetyFilter(Bundle(system, {})).fallback([0.5, 1]) == [2]


def test_a_fallback_may_be_a_gain_matrix():
    model = lever()[0]
    model.fallback([[-4, -1]])
    system = declared(model)
    at = equilibria(system)[0]
    controls = SafetyFilter(Bundle(system, {})).fallback([at.state, np.add(at.state, [0.5, 1])])
    np.testing.assert_allclose(controls, [at.control, at.control - 3])


def test_a_law_that_follows_gives_the_linear_models_acceleration_everywhere():
    system = declared(lever()[0])
    at, angle = equilibria(system)[0], 0.9
    law = Homing(system, at).law(np.array([[-4.0, -1.0]]), np.array([0.1, np.inf]), follows=True)
    (torque,) = SafetyFilter(Bundle(replace(system, fallback=law), {})).fallback([angle, 1])
    home, held = at.state[0], at.control[0]
    stiffness = held * math.cos(home) + 10 * math.sin(home)
    wanted = stiffness * (angle - home) + (2 + math.sin(home)) * (-4 * 0.1 - 1)
    assert torque * (2 + math.sin(angle)) - 10 * math.cos(angle) == pytest.approx(wanted, 1e-4)


def test_the_way_home_halts_before_a_constraint():
    model, angle, _ = lever()
    model.require("post", abs(angle - 0.5) >= 0.1)
    system = declared(model)
    home = Equilibrium.of(system, np.zeros(2), np.array([5.0]))
    law = Homing(system, home).law(np.array([[-30.0, -5]]), np.array([0.1, np.inf]), follows=True)
    guard, states = SafetyFilter(Bundle(replace(system, fallback=law), {})), [[1, 0], [-1, 0]]
    for _ in range(100):
        states = system.step(states, guard.fallback(states), [-0.3])
    assert 0.65 < states[0, 0] < 0.75 and abs(states[1, 0]) < 0.02


def test_cruising_along_one_joint_leaves_a_free_one_still():
    a, b = np.eye(4) + 0.1 * np.eye(4, k=2), np.vstack([0.005 * np.eye(2), 0.1 * np.eye(2)])
    at = Equilibrium(np.zeros(4), np.zeros(2), (0, 1), (a, b, b))
    coupled = -np.array([[4.0, 1, 3, 0.5], [1, 4, 0, 3]])
    gains, state = without_drift(at, coupled, np.arange(4) < 2, [0]), np.zeros(4)
    for _ in range(100):
        state = a @ state + b @ gains @ [0, 1, *state[2:]]
    assert abs(state[2]) < 1e-9 and state[3] < -1


def car(speed_of):
    model = Model("car", period=0.2, horizon=20)
    gap, v = model.state("gap", start=(1, 30)), model.state("v", limits=(0, 10))
    force = model.control("force", limits=(-4, 2)) + model.disturbance("slope", bound=(-1, 0.5))
    model.rates(gap=-speed_of(v), v=force)
    model.require("gap", gap >= 1)
    return model


def test_a_brake_that_halts_the_robot_becomes_its_stop(rng):
    system = car(lambda v: casadi.fmin(casadi.fmax(v, 0), 10)).build()
    assert system.stop == (-4,) and system.terminal.resting == (1,)
    _, loop = driven(system, rng)
    assert loop.forever_share == 1 and not loop.failures


def test_a_speed_that_runs_past_its_limit_is_pointed_out():
    with pytest.warns(UserWarning, match=r"casadi.fmin\(casadi.fmax\(v, 0\), 10\) for v in .* gap"):
        car(lambda v: v).build()


def test_a_model_exports_with_no_run_and_keeps_its_options(isaacs, backend):
    Path("cart.py").write_text(CART)
    assert "position anywhere" in isaacs("export", "cart.py", "--state-error", 0.001, "--delay", 1)
    guard = SafetyFilter.load("cart.isaacs", backend=backend)
    assert guard.options.delay_steps == 1 and guard.step([0, 0], [1]).forever
    text = isaacs("info", "cart.isaacs")
    assert "actor: none" in text and "delay_steps 1" in text and "between samples too" in text
    assert "version 1" in isaacs("info", FIXTURES / "bundle-1.isaacs")
    assert "--format c" in isaacs("export", "cart.isaacs", "--out", "b", "--tube", "paper", code=2)


def test_a_bundle_stores_a_policy(isaacs):
    Path("policy.onnx").write_bytes(Bundle.load("double_integrator").networks["actor"])
    bundle = Bundle.load("double_integrator")
    replace(bundle, networks={}).save("bare.isaacs")
    isaacs("export", "bare.isaacs", "--actor", "policy.onnx", "--out", "own.isaacs")
    controls = [
        SafetyFilter.load(name).fallback([0.9, 0]) for name in ("own.isaacs", "bare.isaacs")
    ]
    assert controls[0] == SafetyFilter(bundle).fallback([0.9, 0]) != controls[1]


def test_check_fails_a_filter_that_crashes_and_its_advice_mends_it(isaacs):
    small = "--starts", 60, "--runs", 6, "--steps", 80, "--json"
    Path("cart.py").write_text(CART.replace("horizon=30", "horizon=7"))
    figures = json.loads(isaacs("check", "cart.py", *small, code=1))
    assert figures["loop"]["failures"] and "runs out at step" in figures["loop"]["example"]
    assert figures["advice"][0].startswith("Set horizon=21")
    Path("cart.py").write_text(CART.replace("horizon=30", "horizon=21"))
    assert json.loads(isaacs("check", "cart.py", *small))["loop"]["ran_out"] == 0


@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        (["race_car"], "no terminal set"),
        (["double_integrator", "--bound", 1.5], "does not return into itself"),
    ],
)
@pytest.mark.filterwarnings("ignore:the terminal set is not used")  # the report repeats it
def test_check_says_why_nothing_is_for_all_time(arguments, why, capsys):
    main(["check", *map(str, arguments), "--starts", "10", "--runs", "1", "--steps", "5", "--json"])
    assert why in json.loads(capsys.readouterr().out)["why_not_forever"]


@pytest.mark.filterwarnings("ignore:.*(best networks so far|changed since training)")
def test_an_edited_model_keeps_its_policy_and_cannot_resume(isaacs):
    shutil.copytree(FIXTURES / "run-1", "runs/cart")
    source = (ROOT / "isaacs_train/systems/double_integrator.py").read_text()
    Path("cart.py").write_text(source.replace("limits=(-1, 1)", "limits=(-0.8, 0.8)"))
    assert "control limits" in isaacs("train", "cart.py", "--resume", code=2)
    isaacs("export", "cart.py")
    bundle = Bundle.load("cart.isaacs")
    assert bundle.system.control_high == [0.8] and "actor" in bundle.networks
    assert "control limits" in bundle.system.notes[-1]
    Path("cart.py").write_text(source.replace("thrust", "force"))
    assert "does not fit" in isaacs("export", "cart.py", "--force", code=2)

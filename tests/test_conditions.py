"""Under error and delay: derived tracking, terminal sets, ways out and smooth overrides."""

import copy
import pickle

import casadi as ca
import numpy as np
import pytest
from support import CRUISE, drive, linear_filter

import isaacs_runtime.filter
from isaacs_runtime import Box, Disc, SafetyFilter, Scene, Wall
from isaacs_runtime.filter import internals
from isaacs_runtime.storage.bundle import Bundle
from isaacs_tools.demo.f1tenth import PurePursuit
from isaacs_tools.demo.quadrotor import fly_to
from isaacs_tools.estimation import estimation_errors
from isaacs_train import Model
from isaacs_train.modelling.tracks import generated_scene

FIELD = {"state_error": [0.05, 0.05, 0.1, 0.05, 0.04], "delay_steps": 1}
ROOM = Scene(walls=[Wall(-3 * np.array(n), n) for n in [(1, 0), (-1, 0), (0, 1), (0, -1)]])


def test_a_good_driver_laps_with_a_localiser_and_a_delay(rng):
    scene = generated_scene(rng, obstacles=0)
    guard = SafetyFilter.load("f1tenth", scene=scene, **FIELD)

    def lap(filtered):
        driver, in_flight = PurePursuit(guard.system, scene.route, 2.5), np.zeros(2)
        errors, state = (
            estimation_errors(guard.options.state_error, np.random.default_rng(1)),
            driver.start(),
        )
        for steps in range(1000):
            seen = state + next(errors)
            control = driver(seen)
            if filtered:
                decision = guard.step(seen, control)
                control = decision.control
                assert decision.forever
            state, in_flight = guard.system.step(state, in_flight), control
            if driver.finished:
                return steps

    assert lap(True) < 1.05 * lap(False)


def test_the_derived_tracking_certifies_more_than_the_stored_one(monkeypatch, rng):
    def share():
        guard = SafetyFilter.load("double_integrator", state_error=0.08, delay_steps=2)
        starts = guard.system.starts(np.random.default_rng(0), 200) * [1, 0.3]
        return np.mean([guard.certify(x, guard.fallback(x)).certified for x in starts])

    with pytest.warns(UserWarning, match="terminal set"):
        derived = share()
        monkeypatch.setattr(
            isaacs_runtime.filter, "adapted_tracking", lambda system, *_: system.tracking
        )
        assert derived > share() + 0.1


def test_a_derived_tracking_is_kept_with_the_bundle_that_logs_store():
    guard = SafetyFilter.load("race_car", state_error=0.02, delay_steps=2)
    again = SafetyFilter(
        Bundle.from_bytes(internals(guard).bundle.to_bytes()), **vars(guard.options)
    )
    first, second = (internals(each).engine.arrays for each in (guard, again))
    assert not np.array_equal(
        first["model.control_weights"], guard.system.other_trackings[-2].control_weights
    )
    assert all(np.allclose(first[name], second[name]) for name in first if "model." in name)


@pytest.mark.parametrize("options", [{"delay_steps": 1}, {"state_error": 0.002}], ids=str)
def test_hover_verifies_with_a_delay_or_a_small_error(options):
    guard, hover = SafetyFilter.load("quadrotor", **options), [4.905, 0, 0, 0]
    guard.reset([hover] if "delay_steps" in options else None)
    assert guard.step(np.eye(12)[2] * 1.5, hover).forever


def sledge(slip):
    model = Model("sledge", period=0.1, horizon=20)
    x, y, v = (
        model.state("x", start=(-1, 1)),
        model.state("y", start=(-1, 1)),
        model.state("v", limits=(0, 1)),
    )
    speed = ca.fmax(v, 0)
    model.rates(
        x=speed,
        y=slip(speed) * model.disturbance("d", bound=0.1),
        v=model.control("a", limits=(-1, 1)),
    )
    model.footprint(Disc((0, 0), 0.1), x=x, y=y)
    model.scene = ROOM
    model.stop(a=-1)
    model.terminal_rest(v=0)
    return model


def test_rest_is_for_all_time_only_where_nothing_can_creep(backend):
    assert linear_filter(sledge(lambda v: v), backend=backend).step([0, 0, 1], [1]).forever
    with pytest.warns(UserWarning, match="y can drift at rest"):
        guard = linear_filter(sledge(lambda v: v + 1e-15), backend=backend)
    assert not guard.step([0, 0, 1], [1]).forever


@pytest.mark.parametrize("room, forever", [(0.01, False), (0.1, True)])
def test_rest_allows_for_a_path_that_leaves_its_limit(room, forever):
    """The rate jumps within a period, and spreading what RK4 misses of that lifts the flap by 0.026."""
    model = Model("flap", period=0.1, horizon=5)
    h, cam = model.state("h", limits=(0, 1)), model.state("cam", start=(-2, -1))
    model.rates(h=model.control("u", limits=(-1, 1)) + ca.if_else(cam > 0, -1.5, 0.5), cam=1)
    model.require("low", h <= room)
    model.stop(u=-0.6)
    model.terminal_rest(h=0)
    decision = linear_filter(model).step([0, -1.055], [-0.6])
    assert decision.certified_steps and decision.forever == forever


def test_an_error_for_one_step_is_promised_for_a_horizon_and_then_forgotten(backend):
    guard = linear_filter(sledge(lambda v: v), backend=backend)
    decision = guard.step([0, 0, 0], [-1], state_error=0.1)
    assert (decision.forever, decision.certified_steps) == (
        False,
        21,
    ) and "all time" in decision.reason
    assert guard.step([0, 0, 0], [-1]).forever


def test_a_car_is_steered_clear_and_never_left_nose_to_a_wall(backend, rng):
    guard = SafetyFilter.load("f1tenth", scene=ROOM, backend=backend)
    run = list(drive(guard, np.zeros(5), [[5, 0]] * 200, rng))
    assert all(decision.forever for decision, _ in run)
    path = np.array([state for _, state in run])
    assert np.hypot(*np.diff(path[100:, :2], axis=0).T).sum() > 1 and guard.margin(path).min() > 0


def test_smooth_overrides_do_not_chatter(backend):
    def pressed(**options):
        guard, x, rows = (
            SafetyFilter.load("double_integrator", backend=backend, **options),
            np.zeros(2),
            [],
        )
        for _ in range(90):
            decision = guard.step(x, [1])
            x = guard.system.step(x, decision.control, [0.1])
            rows.append((decision.control[0], x[0], decision.forever))
        controls, places, forever = np.transpose(rows)
        assert forever.all() and 0.94 < places.max() < 1
        return abs(np.diff(controls)).mean()

    assert pressed(smooth=True) < 0.08 and pressed() > 0.5


@pytest.mark.parametrize(
    "twin_of", [copy.copy, copy.deepcopy, lambda g: pickle.loads(pickle.dumps(g))]
)
def test_a_copy_goes_on_as_the_original_does(twin_of, backend):
    guard = SafetyFilter.load("race_car", backend=backend, delay_steps=1)
    guard.set_obstacles([Disc((3, 0), 0.1, velocity=(0.1, 0))])
    *_, (_, state) = drive(guard, CRUISE, [[1, 1]] * 4, np.random.default_rng(0), delay=1)
    twin = twin_of(guard)
    ours, theirs = ([g.step(state + 0.001 * t, [3, 4]) for t in range(5)] for g in (guard, twin))
    assert ours == theirs and len(set(ours)) > 1 and guard.margin(state) == twin.margin(state)


def test_tensors_work_and_their_rounding_is_an_error_of_measurement(car):
    torch = pytest.importorskip("torch")
    exact = car.certify(CRUISE, [0, 0])
    for dtype, least in (torch.float64, 0), (torch.float32, 1e-7), (torch.bfloat16, 4e-3):
        state = torch.tensor(CRUISE, dtype=dtype, requires_grad=True)
        plan = car.certify(state, [torch.zeros((), requires_grad=True)] * 2)
        assert (
            plan.certified and (plan.lower[0] <= CRUISE).all() and (plan.upper[0] >= CRUISE).all()
        )
        assert least <= (plan.upper - exact.upper[0])[0].max() <= 1e3 * least


def test_a_drone_that_the_wind_holds_against_a_wall_can_be_flown_away():
    guard = SafetyFilter.load("quadrotor", scene=Scene([Box((-1.5, 0), (0.6, 8))]))
    state, wind = np.eye(12)[2] * 1.5, -0.8 * guard.system.disturbance_bound
    for goal, arrived in ((-4, 0, 1.5), lambda x: x < -0.6), ((2, 0, 1.5), lambda x: x > 0):
        for _ in range(120):
            decision = guard.step(state, fly_to(state, goal, speed=3, tilt=0.6))
            state = guard.system.step(state, decision.control, wind)
            assert decision.forever
        assert arrived(state[0])
